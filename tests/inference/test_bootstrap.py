"""The public bootstrap: its draws, its errors, its warnings and its refusals."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference, simulate
from tests import cases, slow
from tests.resamples import KEY, mean_time

AT = np.array([0.3, 0.6, 0.9])


def test_draws_are_those_of_resample_and_depend_on_nothing_but_the_key():
    time, event = cases.lifetimes(0)
    sample = cases.padded(time, event)

    def statistic(rows):
        return {"S": core.survival(rows, AT), "n": jnp.sum(rows.weight > 0)}

    found = inference.bootstrap(KEY, statistic, sample, resamples=50)
    third = inference.resample(jax.random.fold_in(KEY, 3), sample)
    rows = np.repeat(np.arange(64), np.int32(third.weight))
    plain = slow.curve(
        "survival", np.array(third.time)[rows], np.array(third.event)[rows], AT, None
    )
    np.testing.assert_allclose(found.values["S"][3], plain)
    others = (
        jax.jit(lambda s: inference.bootstrap(KEY, statistic, s, resamples=20))(sample),
        inference.bootstrap(KEY, statistic, core.make_sample(time, event), resamples=20),
        inference.bootstrap(KEY, statistic, sample, resamples=20, mesh=simulate.make_mesh()),
    )
    for other in others:
        jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y[:20]), other.values, found.values)


@pytest.mark.parametrize("scheme", ["cases", "presmoothed", "smoothed", "multiplier"])
@pytest.mark.slow
def test_every_scheme_gives_the_jackknifes_error_with_entry_causes_weights_and_groups(scheme):
    rng, (time, event, entry) = np.random.default_rng(0), cases.late_entrants(0, 400)
    options = {"cause": rng.integers(0, 2, 400), "weight_kind": "sampling"}
    sample = core.make_sample(time, event, rng.uniform(1, 3, 400), entry, **options)
    arm = rng.integers(0, 2, 400)

    def difference(rows, arm):
        return jnp.subtract(
            *(core.distribution(core.reweight(rows, arm == k), 1.0) for k in (0, 1))
        )

    found = inference.bootstrap(KEY, difference, sample, arm, scheme=scheme, strata=arm)
    expected = float(inference.jackknife(difference, sample, arm)) ** 0.5
    assert found.standard_error == pytest.approx(expected, rel=0.15)
    assert abs(found.bias) < expected / 2
    assert found.estimate == pytest.approx(float(difference(sample, arm)))


@pytest.mark.slow
def test_a_study_of_the_bootstraps_coverage_is_one_run():
    model = simulate.paper_2013("I")

    def covers(key):
        for_sample, for_draws = jax.random.split(key)
        sample = model.sample(for_sample, 100)
        found = inference.bootstrap(
            for_draws, lambda s: core.survival(s, 0.8), sample, resamples=399
        )
        return simulate.covers(*found.interval(0.9), model.lifetime.survival(0.8))

    assert simulate.run(covers, 1500).mean == pytest.approx(0.9, abs=0.025)


def test_a_statistic_that_cannot_be_right_gets_a_warning():
    time, event = cases.alloauto("allo")
    sample, arm, key = core.make_sample(time, event), np.arange(50) % 2, jax.random.key(0)
    run = functools.partial(inference.bootstrap, key, sample=sample, resamples=20)

    def closed(rows, _):
        return core.survival(core.reweight(rows, arm), 12.0)

    for function in (run, functools.partial(inference.jackknife, sample=sample)):
        with pytest.warns(jps.PresmoothWarning, match="closes over an array of 50 rows"):
            function(closed, covariates=arm)
    with pytest.warns(jps.PresmoothWarning, match="closes over an array of 50 rows"):
        run(lambda rows: jnp.where(arm, rows.weight, 0).mean())
    with pytest.warns(jps.PresmoothWarning, match="pass the raw one"):
        run(lambda rows: core.survival(rows, 12.0), sample=core.smooth_events(sample, 9.0))
    run(lambda rows, _: core.survival(rows, sample.time), covariates=arm)  # a grid is no column
    with pytest.warns(jps.PresmoothWarning, match="same in every resample"):
        run(lambda rows: rows.event.mean())
    with pytest.warns(jps.PresmoothWarning, match="20 of 20 resamples gave a NaN"):
        run(lambda rows, arm: core.survival(core.reweight(rows, ~arm), 12.0), covariates=arm)
    with pytest.raises(ValueError, match="code text as numbers"):
        run(closed, covariates=arm.astype(str))


def test_a_wrong_kind_of_argument_is_named():
    sample = core.make_sample([1, 2, 3], [1, 0, 1])
    with pytest.raises(TypeError, match=r"from core\.make_sample; got dict"):
        inference.resample(KEY, {"time": [1, 2]})
    with pytest.raises(TypeError, match="key must be a JAX key"):
        inference.resample(0, sample)
    with pytest.raises(ValueError, match="status code of 2"):
        inference.resample(KEY, core.make_sample([1, 2, 3], [1, 0, 2]))
    for loss in (inference.partial_likelihood, inference.concordance):
        with pytest.raises(TypeError, match="got an array"):
            loss(np.ones(3), sample)


@pytest.mark.parametrize(
    ("strata", "cluster", "share"),
    [(2, None, "71%"), (1, None, "0%"), (6, np.arange(120) // 3, "72%")],
)
def test_small_strata_get_one_warning(strata, cluster, share):
    sample = core.make_sample(np.arange(120.0), np.ones(120), cluster=cluster)
    with pytest.warns(jps.PresmoothWarning, match=f"strata hold .* about {share} of their true"):
        inference.bootstrap(KEY, mean_time, sample, strata=np.arange(120) // strata, resamples=8)


SUBGROUP_STATISTICS = {
    "restricted mean": lambda rows: core.restricted_mean(rows, 25.0),
    "survival": lambda rows: core.survival(rows, 1.5),
    "quantile": lambda rows: core.quantile(rows, 0.5),
    "hazard": lambda rows: core.hazard(rows, 1.5, 2.0),
    "presmoothed": lambda rows: core.Estimator(presmoothing=3.0)(rows, 1.5),
    "default": pytest.param(
        lambda rows: jps.bandwidths.default_estimator()(rows, 1.5), marks=pytest.mark.slow
    ),
    "default hazard": pytest.param(
        lambda rows: jps.bandwidths.default_estimator("hazard")(rows, 0.5), marks=pytest.mark.slow
    ),
}


@pytest.mark.parametrize("statistic", SUBGROUP_STATISTICS.values(), ids=SUBGROUP_STATISTICS.keys())
def test_a_resample_that_holds_none_of_a_subgroup_fails(statistic):
    sample, is_own = core.make_sample(np.arange(1.0, 31), np.ones(30)), np.arange(30) < 2

    def of_subgroup(rows, is_own):
        subgroup = core.reweight(rows, is_own)
        return statistic(subgroup), subgroup.weight.sum()

    with pytest.warns(jps.PresmoothWarning, match=r"\d+ of 200 resamples .* nobody of a subgroup"):
        values, sizes = inference.bootstrap(KEY, of_subgroup, sample, is_own, resamples=200).values
    np.testing.assert_array_equal(np.isnan(values), sizes == 0)


def test_outside_a_bootstrap_an_empty_sample_keeps_its_finite_curve():
    assert core.survival(core.make_sample([1.0, 2.0], [1, 1], [0, 0]), 1.5) == 1


def test_an_absurd_number_of_resamples_is_refused_by_name():
    sample, method = core.make_sample([1.0, 2.0, 3.0], [1, 0, 1]), core.Estimator()
    for call in (
        functools.partial(inference.bootstrap, KEY, mean_time, sample),
        functools.partial(inference.band, KEY, method, sample, AT),
        functools.partial(inference.standard_error, method, sample, AT, key=KEY),
        functools.partial(jps.bandwidths.bootstrap, KEY, sample),
    ):
        with pytest.raises(ValueError, match="resamples=10,000,000,000 is over the limit"):
            call(resamples=10**10)
