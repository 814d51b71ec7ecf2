"""One order of rows, the warnings where two are mixed, and the kind of a reweighting."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference

TIME, EVENT = np.array([9.0, 2, 11, 5, 7, 1]), np.array([0.0, 1, 1, 1, 0, 1])
X, KEY = np.array([1.0, 0, 1, 1, 0, 0]), jax.random.key(0)


def in_a_loop(rows, x):
    return jax.lax.map(
        lambda k: core.survival(core.reweight(rows, 1 + k * x), 6.0), jnp.arange(2.0)
    )[1]


# Each is right where there is one order. With two, only the last five are right in a direct call.
STATISTICS = {
    "a field as a column": lambda rows, *_: inference.concordance(rows, -rows.time),
    "a mask from a field": lambda rows, *_: core.survival(core.reweight(rows, rows.time > 4), 8.0),
    "a field times a covariate": lambda rows, x: rows.weight * rows.time @ x,
    "a covariate as a field": lambda s, x: core.survival(core.with_weight(s, s.weight * x), 6.0),
    "censoring weights": lambda rows, *_: core.censoring_weights(rows, 8.0).value @ rows.time,
    "no column": lambda rows, *_: core.survival(core.smooth_events(rows, 4.0), 6.0),
    "a covariate as a column": lambda rows, x: inference.logrank(rows, x).expected[0],
    "a column and a summary": lambda s, x: inference.partial_likelihood(s, x * s.time.mean()),
    "two columns": lambda rows, x: core.censoring_weights(rows, 8.0).value @ x,
    "a loop": in_a_loop,
}  # fmt: skip


def warns(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jax.eval_shape(call)
    return any("two orders of rows" in str(one.message) for one in caught)


@pytest.mark.slow
@pytest.mark.parametrize("name", STATISTICS)
def test_exactly_the_statistics_with_two_values_get_a_warning_and_one_order_ends_it(name):
    statistic, order = STATISTICS[name], np.argsort(TIME)
    expected = jax.jit(statistic)(core.make_sample(TIME[order], EVENT[order]), X[order])
    sample = core.make_sample(TIME, EVENT)
    is_ambiguous = jax.jit(statistic)(sample, X) != pytest.approx(expected)
    assert is_ambiguous == (list(STATISTICS).index(name) < 5)
    assert jax.jit(statistic)(*core.in_time_order(sample, X)) == pytest.approx(expected)
    bootstrap = functools.partial(inference.bootstrap, KEY, resamples=8)
    for call in (bootstrap, inference.jackknife):
        traced = jax.jit(functools.partial(call, statistic))
        assert warns(lambda f=traced: f(sample, X)) == is_ambiguous
        assert not warns(lambda f=traced: f(*core.in_time_order(sample, X)))


@pytest.mark.slow
def test_the_bootstrap_has_the_direct_value_with_or_without_covariates():
    statistic = STATISTICS["a field as a column"]
    sample, x = core.in_time_order(core.make_sample(TIME, EVENT), X.tolist())
    for covariates in (None, x):
        found = jax.jit(functools.partial(inference.bootstrap, KEY, statistic, resamples=8))
        assert found(sample, covariates).estimate == statistic(sample) == 1
    assert warns(lambda: inference.bootstrap(KEY, statistic, core.make_sample(TIME, EVENT)))


def test_a_traced_column_that_is_closed_over_gets_its_warning():
    def study(sample, x):
        return inference.bootstrap(KEY, lambda rows: rows.weight @ x, sample, resamples=8).estimate

    with pytest.warns(jps.PresmoothWarning, match="closes over an array of 6 rows"):
        jax.eval_shape(study, core.make_sample(TIME, EVENT), X)


def test_the_jackknife_sees_a_closed_over_column_meet_a_field():
    sample = core.make_sample(TIME, EVENT)
    assert warns(lambda: inference.jackknife(lambda rows: rows.weight @ X, sample))
    assert not warns(lambda: inference.jackknife(lambda s: core.reweight(s, X).at_risk[0], sample))


def test_the_jackknife_still_takes_a_statistic_that_needs_concrete_times():
    def mean(rows):
        return jnp.average(np.asarray(rows.time), weights=rows.weight)

    assert inference.jackknife(mean, core.make_sample(TIME, EVENT)) == pytest.approx(TIME.var() / 6)


def test_sampling_weights_are_those_of_make_sample_and_fractions_get_a_warning():
    data, weight = jps.datasets.alloauto(), np.resize([3.7, 4.3], 101)
    columns, is_allo = (data["time"], data["delta"]), data["type"] == 1
    sample, classical = core.make_sample(*columns), core.Estimator(presmoother="none")
    found = core.reweight(sample, weight, weight_kind="sampling")
    assert inference.standard_error(classical, found, 12.0) == pytest.approx(0.050, abs=5e-4)
    for ours, factor in ((found, weight), (core.reweight(found, is_allo), weight * is_allo)):
        expected = core.make_sample(*columns, factor, weight_kind="sampling")
        assert ours.weight_kind == "sampling"
        assert np.array(ours.at_risk) == pytest.approx(np.array(expected.at_risk))
    for factor in (weight, weight / weight.sum()):
        with pytest.warns(jps.PresmoothWarning, match="weight_kind='sampling'"):
            core.reweight(sample, factor)
    assert core.reweight(sample, weight, weight_kind="frequency").at_risk[0] == pytest.approx(
        weight.sum()
    )
    with pytest.raises(ValueError, match="weight_kind must be"):
        core.reweight(sample, weight, weight_kind="survey")


def test_a_row_of_two_subjects_stays_two_under_sampling_weights():
    counts, factor = np.array([2, 1, 1, 3, 1, 1]), 0.5 + X
    found = core.reweight(core.make_sample(TIME, EVENT, counts), factor, weight_kind="sampling")
    repeated = (np.repeat(column, counts) for column in (TIME, EVENT, factor))
    expected = core.make_sample(*repeated, weight_kind="sampling")
    error = functools.partial(inference.standard_error, core.Estimator(presmoother="none"), at=6.0)
    assert error(found) == pytest.approx(error(expected))
