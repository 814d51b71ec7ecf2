"""The default method, as a pure function."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core
from tests import cases

AT = np.array([0.3, 0.6, 1.0])


@jax.jit
def curves(sample, at):
    estimator, status = bandwidths.auto(sample, "hazard")
    found = [dataclasses.replace(estimator, estimand=e)(sample, at) for e in "Sh"]
    return jnp.stack(found), estimator.smoothing, status


@pytest.mark.parametrize("digits", [None, 1])
@pytest.mark.slow
def test_order_padding_units_and_repeats_change_nothing(digits):
    time, event = cases.lifetimes(0, 30, digits=digits)
    counts, order = np.arange(30) % 2 + 1, np.random.default_rng(0).permutation(45)
    expected, width, status = curves(cases.padded(time, event, counts), AT)
    repeated = cases.padded(*(np.repeat(x, counts)[order] for x in (86400 * time, event)))
    found, in_seconds, _ = curves(repeated, 86400 * AT)
    np.testing.assert_allclose(found * np.array([[1.0], [86400]]), expected, rtol=1e-7)
    assert (int(status), float(in_seconds)) == (0, pytest.approx(86400 * float(width)))


@pytest.mark.parametrize(("digits", "copies"), [(None, 1), (1, 1), (None, 40), (1, 40)])
def test_jax_and_numpy_give_the_same_curves(digits, copies):
    time, event = cases.lifetimes(3, digits=digits)
    found = curves(cases.padded(time, event, np.full(50, copies)), AT)[0]
    for pure, estimand in zip(found, "Sh", strict=True):
        fit = jps.presmooth(time, event, weight=np.full(50, copies), estimand=estimand)
        np.testing.assert_allclose(fit(AT), pure, rtol=1e-7)


@pytest.mark.slow
def test_the_estimator_fits_itself_to_another_sample():
    first, second = (cases.padded(*cases.lifetimes(seed, shapes=(1 + seed, 1))) for seed in (0, 2))
    estimator = bandwidths.auto(first, "hazard").estimator
    np.testing.assert_allclose(estimator(second, AT), curves(second, AT)[0][1])


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard"])
@pytest.mark.slow
def test_the_presmoothed_sample_has_the_defaults_step_curve(estimand):
    sample = cases.padded(*cases.lifetimes(1, digits=1))
    estimator = bandwidths.auto(sample, estimand).estimator
    found = getattr(core, estimand)(estimator.presmooth(sample), AT)
    np.testing.assert_allclose(
        found, jps.presmooth(*cases.lifetimes(1, digits=1), estimand=estimand)(AT)
    )


@pytest.mark.parametrize(
    ("time", "event", "status"),
    [
        ([1], [1], 6),
        ([0, 0], [1, 1], 6),
        ([2, 2, 2], [1, 0, 1], 6),
        ([1, 2, 3], [0, 0, 0], 5),
        ([0, 0, 1e9], [1, 1, 0], 0),
    ],
)
def test_degenerate_samples_get_finite_curves_and_a_status(time, event, status):
    found = curves(cases.padded(time, event), AT)
    assert cases.all_finite((found[0][0], found[1:]))
    np.testing.assert_array_equal(np.isfinite(found[0][1]), max(time) >= AT)
    assert found[2] == status


@pytest.mark.slow
def test_a_large_float32_sample_shows_a_narrow_spike_and_a_heavy_tail():
    def hazard(t):
        return 0.5 + 0.1 * stats.norm.pdf(t, 0.8, 0.02)

    # Quasi-random, so that what is left is the method's bias.
    grid, draws = np.linspace(0, 40, 400001), stats.qmc.Sobol(2, seed=0).random(2**17).T
    life = np.interp(-np.log(draws[0]), np.cumsum(hazard(grid)) / 10000, grid)
    censoring, at = -2 * np.log(draws[1]), np.linspace(0.6, 1, 21, dtype="float32")
    sample = core.make_sample(np.minimum(life, censoring).astype("float32"), life < censoring)
    found, _, status = curves(sample, at)
    assert (found.dtype, status) == ("float32", 0)
    np.testing.assert_allclose(found[1], hazard(at), rtol=0.06)

    tail = stats.lognorm(4, scale=np.e**3)
    at = tail.ppf(np.linspace(0.01, 0.99, 21)).astype("float32")
    sample = core.make_sample(tail.ppf(draws[0]).astype("float32"), life > 0)
    np.testing.assert_allclose(curves(sample, at)[0][1], tail.pdf(at) / tail.sf(at), rtol=0.06)


def test_one_absurd_time_does_not_move_the_hazard():
    time, event = cases.lifetimes(5, 63)
    plain, spoilt = (
        curves(cases.padded(np.append(time, x), np.append(event, 0)), AT) for x in (3, 1e7)
    )
    assert spoilt[2] == 0
    np.testing.assert_allclose(spoilt[0][1, :2], plain[0][1, :2], rtol=0.25)


@pytest.mark.slow
def test_the_whole_method_is_differentiable_and_its_error_is_near_its_jackknife():
    time, event = cases.lifetimes(4, 64)
    direction = np.random.default_rng(4).normal(size=64)

    estimator = bandwidths.auto(cases.padded(time, event), "hazard").estimator

    @jax.jit
    @jax.value_and_grad
    def with_slopes(weight):
        return estimator(core.make_sample(time, event, weight), AT[1])

    def hazard(weight):
        return with_slopes(weight)[0]

    # Below a weight of 1 a row is one lighter subject, so the derivative is taken above that.
    weight = np.full(64, 1.01)
    slopes = with_slopes(weight)[1]
    assert float(slopes @ direction) == pytest.approx(
        float(cases.finite_difference(hazard, weight, direction)), rel=1e-4
    )
    error = jps.presmooth(time, event, estimand="hazard").standard_error(AT[1])
    # The posterior also allows for bias, so its error is the larger.
    assert 0.9 < error / np.linalg.norm(slopes) < 1.5
