"""One order of rows, and the warnings where two are mixed."""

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
FOUR_EVENTS = np.ones(4)
CLASSICAL = core.Estimator(presmoother="none")


def in_a_loop(rows, x):
    return jax.lax.map(
        lambda k: core.survival(core.reweight(rows, 1 + k * x), 6.0), jnp.arange(2.0)
    )[1]


# Statistics that are right with one order of rows. With two, a direct call suits the last five.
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


def test_the_jackknife_hands_over_covariates_in_the_samples_order():
    time, x = np.array([3.0, 1, 4, 2]), np.array([1.0, 2, 3, 7])

    def mean(rows, covariates):
        return jnp.sum(rows.weight * rows.time * covariates["x"]) / jnp.sum(rows.weight)

    with pytest.warns(UserWarning, match="two orders of rows"):  # a direct call would differ
        found = inference.jackknife(mean, core.make_sample(time, FOUR_EVENTS), {"x": x})
    assert found == pytest.approx(np.var(time * x) / 4)


def test_a_jackknifes_covariates_suit_the_functions_that_take_the_users_order(sample):
    mask = np.arange(64) % 3 > 0
    found = inference.jackknife(lambda s, x: core.survival(core.reweight(s, x), 0.5), sample, mask)
    greenwood = inference.standard_error(CLASSICAL, core.reweight(sample, mask), 0.5)
    assert found == pytest.approx(greenwood**2)
