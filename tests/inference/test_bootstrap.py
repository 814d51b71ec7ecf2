"""The public bootstrap, against plain resampling and scipy."""

import functools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import core, inference, simulate
from jaxpresmooth._numerics._devices import only_form
from jaxpresmooth._numerics._multinomial import multinomial
from tests import cases, slow

KEY, AT = jax.random.key(0), np.array([0.3, 0.6, 0.9])
KEYS = jax.random.split(KEY, 4000)


def mean_time(rows):
    return jnp.sum(rows.weight * rows.time) / jnp.sum(rows.weight)


def many(sample, *covariates, **options):
    return jax.jit(jax.vmap(lambda key: inference.resample(key, sample, *covariates, **options)))(
        KEYS
    )


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
def test_limits_agree_with_scipys(method):
    time = np.random.default_rng(0).lognormal(0, 1, 40)
    found = inference.bootstrap(KEY, mean_time, cases.padded(time, np.ones(40)), resamples=20_000)
    theirs = stats.bootstrap([time], np.mean, n_resamples=20_000, method=method, random_state=0)
    error = theirs.standard_error
    np.testing.assert_allclose(
        found.interval(0.9, method), _at(theirs, time, method), atol=0.08 * error
    )
    assert found.standard_error == pytest.approx(error, rel=0.03)
    assert found.estimate == pytest.approx(time.mean())
    assert abs(found.bias) < 0.03 * error
    squares, cubes = found._moments
    assert cubes / squares**1.5 == pytest.approx(stats.skew(time) / 40**0.5)


def _at(theirs, time, method):
    again = {"n_resamples": 0, "bootstrap_result": theirs, "confidence_level": 0.9}
    return stats.bootstrap([time], np.mean, method=method, **again).confidence_interval


@pytest.mark.parametrize("weight", [[1, 1, 0, 1, 1, 1], [20, 3, 0, 1, 9, 70], [9, 3, 0, 1, 2, 7]])
def test_counts_are_multinomial_within_strata(weight):
    weight, strata = np.array(weight), np.array([*"babbab"])
    counts = np.array(
        many(core.make_sample(np.arange(6.0), np.ones(6), weight), strata=strata).weight
    )
    for label in "ab":
        own, size = counts[:, strata == label], weight[strata == label].sum()
        shares = weight[strata == label] / size
        np.testing.assert_allclose(own.sum(axis=1), size)
        np.testing.assert_allclose(own.mean(axis=0), size * shares, atol=0.04 * size**0.5)
        expected = size * (np.diag(shares) - np.outer(shares, shares))
        np.testing.assert_allclose(np.cov(own.T), expected, atol=0.025 * size)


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


def test_clusters_are_drawn_whole():
    cluster = np.array([7, 3, 7, 3, 5, 5])
    weight = many(core.make_sample(np.arange(6.0), np.ones(6), cluster=cluster)).weight
    np.testing.assert_array_equal(weight[:, [0, 1, 4]], weight[:, [2, 3, 5]])
    np.testing.assert_allclose(weight.var(axis=0), 2 / 3, rtol=0.1)


def test_presmoothed_events_come_from_p_hat_and_unknown_ones_stay_unknown():
    time, event = (x[np.argsort(cases.lifetimes(0)[0])] for x in cases.lifetimes(0))
    event[7] = np.nan
    drawn = many(core.make_sample(time, event), scheme="presmoothed", presmoothing=0.4)
    assert np.isnan(drawn.event[:, 7]).all()
    is_known = ~np.isnan(event)
    expected = slow.event_probability(time[is_known], event[is_known], 0.4)
    np.testing.assert_allclose(
        (drawn.weight * drawn.event).mean(axis=0)[is_known], expected, atol=0.07
    )


def test_smoothed_times_are_distinct_and_keep_their_variance_and_a_point_mass():
    time = np.minimum(np.random.default_rng(0).gamma(9, size=200), 13)
    drawn = many(core.make_sample(time, time < 13), scheme="smoothed")
    assert len(np.unique(drawn.time[0])) == 1 + np.sum(drawn.time[0] != 13)
    assert np.mean(drawn.time == 13) == pytest.approx(np.mean(time == 13), abs=0.003)
    assert drawn.time.var() == pytest.approx(time.var(), rel=0.01)


def test_multiplier_limits_have_a_gradient():
    time, event = cases.lifetimes(0, 30)

    def upper(weight):
        sample = core.make_sample(time, event, weight, weight_kind="sampling")
        found = inference.bootstrap(KEY, mean_time, sample, scheme="multiplier", resamples=99)
        return found.interval(0.9)[1]

    weight, direction = np.ones(30), np.random.default_rng(0).normal(size=30)
    expected = cases.finite_difference(jax.jit(upper), weight, direction)
    assert jax.jit(jax.grad(upper))(weight) @ direction == pytest.approx(float(expected), rel=1e-5)


def test_a_band_holds_its_share_of_whole_curves_and_failures_are_counted_apart():
    def statistic(rows):
        return core.survival(rows, AT), jnp.where(rows.weight[0] > 0, 1.0, jnp.nan)

    sample = core.make_sample(*cases.lifetimes(0, 200))
    with pytest.warns(jps.PresmoothWarning, match="of 2,000 resamples gave a NaN"):
        found = inference.bootstrap(KEY, statistic, sample, resamples=2000)
    (lower, _), (upper, _) = found.band(0.9)
    inside = (lower[None] <= found.values[0]) & (found.values[0] <= upper[None])
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.012)
    assert found.failed == np.isnan(found.values[1]).sum() == pytest.approx(2000 / np.e, abs=70)
    assert [side[1] for side in found.interval()] == [1, 1]


def test_a_median_that_some_resamples_never_reach_has_an_infinite_limit():
    sample = cases.padded(np.arange(1.0, 21), np.arange(20) < 11)
    found = inference.bootstrap(KEY, lambda rows: core.quantile(rows, 0.5), sample)
    lower, upper = found.interval()
    assert (0 < lower < 11, upper, found.standard_error, found.failed) == (True, np.inf, np.inf, 0)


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


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"cluster": [1, 1, 2, 2]}, {"scheme": "smoothed"}, "not supported with clusters"),
        ({"cluster": [1, 1, 2, 2]}, {"strata": [1, 2, 2, 2]}, "rows in several strata"),
        ({"weight": [1, 2, 1, 1]}, {"scheme": "smoothed"}, "frequency weights above 1"),
        ({}, {"scheme": "presmoothed", "covariates": np.ones(4)}, "cuts their link"),
        ({}, {"presmoothing": 1.0}, "takes no presmoothing"),
        ({}, {"scheme": "case"}, "Did you mean 'cases'"),
    ],
)
def test_what_a_scheme_cannot_do_is_refused_by_name(columns, options, message):
    with pytest.raises(ValueError, match=message):
        inference.resample(KEY, core.make_sample([1, 2, 3, 4], [1, 0, 1, 1], **columns), **options)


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


@pytest.mark.parametrize("total", [5e6, 4e7, 1e9])
def test_huge_frequency_weights_give_multinomial_counts_in_float32(total):
    weight = np.array([1, total / 2, 1, 3, total / 2, 1])
    with jax.enable_x64(False):
        counts = np.array(many(core.make_sample(np.arange(6.0), np.ones(6), weight)).weight, float)
    variance = weight * (1 - weight / weight.sum())
    np.testing.assert_allclose(counts.sum(axis=1), weight.sum(), rtol=2e-7)
    assert np.all(np.abs(counts.mean(axis=0) - weight) < 4 * np.sqrt(variance / len(KEYS)))
    np.testing.assert_allclose(counts.var(axis=0), variance, rtol=0.12)
    assert np.mean(counts[:, [0, 2, 5]] == 0) == pytest.approx(np.exp(-1), abs=0.02)


def test_a_gpus_form_draws_the_same_counts():
    sample = core.make_sample(np.arange(6.0), np.ones(6), [1, 4, 11, 12, 300, 2])
    expected = many(sample).weight
    with only_form("accelerator"):
        np.testing.assert_array_equal(many(sample).weight, expected)


@pytest.mark.slow
def test_one_subject_is_drawn_from_millions_of_rows_in_float32():
    shares = jnp.full((2**22, 1), 2.0**-22, np.float32)
    assert multinomial(KEY, shares, jnp.zeros(2**22, np.int32), jnp.ones(1, np.int32)).sum() == 1


@pytest.mark.parametrize("size", [8, 30, 4000])
def test_a_rows_count_and_its_redrawn_events_are_binomial(size):
    sample = core.make_sample([1.0, 2.0], [1, 0], [size, 3 * size])
    drawn = many(sample, scheme="presmoothed", presmoothing=jnp.inf)
    for counts in (drawn.weight[:, 0], jnp.sum(drawn.weight * drawn.event, axis=1)):
        values = np.unique(counts := np.round(np.array(counts)))
        below = np.searchsorted(np.sort(counts), values, "right") / len(counts)
        # Kolmogorov's bound, which a true distribution passes once in 1,000.
        assert (
            np.abs(below - stats.binom.cdf(values, 4 * size, 0.25)).max() < 1.95 / len(KEYS) ** 0.5
        )


@pytest.mark.parametrize(
    ("strata", "cluster", "share"),
    [(2, None, "71%"), (1, None, "0%"), (6, np.arange(120) // 3, "72%")],
)
def test_small_strata_get_one_warning(strata, cluster, share):
    sample = core.make_sample(np.arange(120.0), np.ones(120), cluster=cluster)
    with pytest.warns(jps.PresmoothWarning, match=f"strata hold .* about {share} of their true"):
        inference.bootstrap(KEY, mean_time, sample, strata=np.arange(120) // strata, resamples=8)


def test_redrawn_events_refuse_a_covariate_that_varies_within_a_stratum():
    sample, arm = core.make_sample(np.arange(8.0), np.arange(8) % 2), np.arange(8) // 4

    def weights(covariate):
        return inference.resample(KEY, sample, covariate, scheme="presmoothed", strata=arm)[
            0
        ].weight

    with pytest.raises(ValueError, match="vary within a stratum"):
        weights({"arm": arm, "age": np.arange(8.0)})
    assert np.isnan(jax.jit(weights)(np.arange(8.0))).all()
    assert weights(3.5 * arm).sum() == 8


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


def test_a_bootstrap_prints_tabulates_and_plots():
    sample, at = cases.padded(*cases.lifetimes(0)), np.array([0.9, 0.3, 0.6])

    def statistic(rows):
        return {"curve": core.survival(rows, at), "mean": core.restricted_mean(rows, 1.0)}

    found = inference.bootstrap(jax.random.key(0), statistic, sample, resamples=199)
    frame = found.to_frame("pandas", level=0.9).set_index("output")
    assert list(frame.index) == ["curve[0]", "curve[1]", "curve[2]", "mean"]
    draws = np.sort(found.values["mean"])
    expected = [float(found.estimate["mean"]), draws.std(ddof=1), draws[9], draws[189]]
    columns = ["estimate", "standard_error", "lower", "upper"]
    assert frame.loc["mean", columns].tolist() == pytest.approx(expected)
    assert f"{draws[4]:.4g}" in str(found).splitlines()[-1]
    assert "<table>" in found._repr_html_()
    ax = found.plot(at)
    assert ax.lines[0].get_ydata() == pytest.approx(np.array(found.estimate["curve"])[[1, 2, 0]])
    limits, band = (shade.get_paths()[0].vertices[:, 1] for shade in ax.collections)
    assert limits.min() == pytest.approx(found.interval()[0]["curve"][0])
    assert band.min() < limits.min()
    with pytest.raises(ValueError, match="the curve's 3 times"):
        found.plot(at[:2])
    plt.close("all")
    batch = jax.tree.map(lambda x: np.stack([x, x]), found)
    assert repr(batch).startswith("Bootstrap(estimate=")
    with pytest.raises(ValueError, match="Index a batch"):
        batch.to_frame()
