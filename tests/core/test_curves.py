"""The pure curves and their gradients, against slow versions and SciPy."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core
from tests import cases, slow

AT = np.linspace(0.0137, 2, 9)
SEEDS = range(8)


def all_curves(sample, b1=0.3, b2=0.4, at=AT):
    smooth = core.smooth_events(sample, b1)
    steps = [curve(smooth, at) for curve in (core.survival, core.cumulative_hazard)]
    rates = [curve(smooth, at, b2, boundary="both") for curve in (core.density, core.hazard)]
    return jnp.stack(steps + rates)


@pytest.mark.parametrize("group", cases.GROUPS)
@pytest.mark.parametrize("case", range(6))
def test_alloauto_at_fixed_bandwidths(group, case):
    expected, at = cases.EXPECTED[group]["fixed"][case], np.array(cases.EXPECTED[group]["at"])
    kernel = expected["kernel"]
    smooth = core.smooth_events(
        cases.padded(*cases.alloauto(group)), expected["presmoothing"], kernel
    )
    found = {name: getattr(core, name)(smooth, at) for name in ("survival", "cumulative_hazard")}
    for name in ("density", "hazard"):
        for boundary in ("none", "both"):
            found[f"{name}_{boundary}"] = getattr(core, name)(
                smooth, at, expected["smoothing"], kernel, boundary
            )
    for name, curve in found.items():
        np.testing.assert_allclose(curve, expected[name], rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("seed", SEEDS)
def test_bandwidth_zero_is_kaplan_meier_and_nelson_aalen(seed):
    time, event = cases.lifetimes(seed, digits=1)
    sample = core.smooth_events(cases.padded(time, event), 0)
    kaplan_meier = stats.ecdf(stats.CensoredData.right_censored(time, event == 0))
    np.testing.assert_allclose(
        core.survival(sample, time), kaplan_meier.sf.evaluate(time), atol=1e-12
    )
    np.testing.assert_allclose(
        core.distribution(sample, time), kaplan_meier.cdf.evaluate(time), atol=1e-12
    )
    nelson_aalen = slow.curve("cumulative_hazard", time, event, time)
    np.testing.assert_allclose(core.cumulative_hazard(sample, time), nelson_aalen, atol=1e-12)


def test_small_bandwidths_approach_zero_despite_ties():
    sample = cases.padded(*cases.lifetimes(0, digits=1))
    np.testing.assert_allclose(all_curves(sample, 1e-6), all_curves(sample, 0.0), atol=1e-12)


@pytest.mark.parametrize("n", [50, 700])
@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard", "density", "hazard"])
def test_weights_ties_and_late_entry_equal_the_slow_estimator(estimand, n):
    time, event, entry = cases.late_entrants(2, n)
    time, entry = np.ceil(20 * time) / 20, np.floor(20 * entry) / 20
    weight = np.random.default_rng(3).uniform(0.2, 3, n)
    smooth = core.smooth_events(core.make_sample(time, event, weight, entry), 0.33)
    found = getattr(core, estimand)(
        smooth, AT, *([0.4] if estimand in ("density", "hazard") else [])
    )
    p = slow.event_probability(time, event, 0.33, weight)
    np.testing.assert_allclose(
        found, slow.curve(estimand, time, p, AT, 0.4, weight, entry), atol=1e-12
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_density_has_the_mass_that_survival_loses(seed):
    smooth = core.smooth_events(cases.padded(*cases.lifetimes(seed, digits=2)), 0.3)
    at = np.linspace(-1, 5, 6001)
    mass = np.trapezoid(np.asarray(core.density(smooth, at, 0.5)), at)
    assert mass == pytest.approx(1 - float(core.survival(smooth, np.inf)), abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_order_padding_units_and_repeats_change_nothing(seed):
    rng = np.random.default_rng(seed)
    time, event = cases.lifetimes(seed, 16, digits=1)
    weight = rng.integers(1, 4, 16)
    expected = all_curves(cases.padded(time, event, weight))
    shuffle = rng.permutation(16)
    junk = [np.append(x, y) for x, y in ((time, [0.55, 99]), (event, [1, 1]), (weight, [0, 0]))]
    for sample in (
        cases.padded(time[shuffle], event[shuffle], weight[shuffle]),
        cases.padded(*junk),
        cases.padded(time.repeat(weight), event.repeat(weight)),
    ):
        np.testing.assert_allclose(all_curves(sample), expected, atol=1e-12)
    for unit in (365.25, 1 / 365.25, 86400.0):
        found = all_curves(
            cases.padded(time * unit, event, weight), 0.3 * unit, 0.4 * unit, AT * unit
        )
        np.testing.assert_allclose(
            found * np.array([[1], [1], [unit], [unit]]), expected, atol=1e-11
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_survival_falls_within_the_unit_interval(seed):
    rng = np.random.default_rng(seed)
    sample = cases.padded(*cases.lifetimes(seed, digits=1), rng.exponential(1, 50))
    curve = core.survival(core.smooth_events(sample, rng.exponential(0.5)), np.linspace(-1, 5, 200))
    assert curve[0] == 1
    assert curve[-1] >= 0
    assert np.all(np.diff(curve) <= 0)


def _total(columns):
    time, event, weight = columns[:-2].reshape(3, -1)
    return jnp.sum(all_curves(core.make_sample(time, event, weight), *columns[-2:]))


total, gradient = jax.jit(_total), jax.jit(jax.grad(_total))


@pytest.mark.parametrize("n", [20, 300], ids=["direct", "by moments"])
def test_gradients_match_finite_differences(n):
    rng = np.random.default_rng(5)
    columns = np.concatenate([cases.lifetimes(5, n)[0], *rng.uniform(0.1, 0.9, (2, n)), [0.3, 0.4]])
    parts = np.split(np.arange(len(columns)), [n, 2 * n, 3 * n, 3 * n + 1])
    for part in parts:
        direction = np.zeros_like(columns)
        direction[part] = rng.normal(size=len(part))
        expected = cases.finite_difference(total, columns, direction, 1e-7)
        assert gradient(columns) @ direction == pytest.approx(float(expected), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("n", [20, 300], ids=["direct", "by moments"])
@pytest.mark.parametrize("bandwidths", [(0, 0.4), (0.3, 0.4), (np.inf, 0), (0.3, np.inf)])
def test_gradients_are_finite_with_ties_padding_and_extreme_bandwidths(n, bandwidths):
    time, _ = cases.lifetimes(6, n, digits=1)
    time[:2], weight = (0, 50), np.where(np.arange(n) % 4 == 1, 0.0, 1)
    assert cases.all_finite(gradient(np.concatenate([time, np.ones(n), weight, bandwidths])))


def test_new_data_and_bandwidths_do_not_trace_again():
    chex.clear_trace_counter()
    curves = jax.jit(chex.assert_max_traces(all_curves, n=1))
    first, second = (
        curves(cases.padded(*cases.lifetimes(seed)), b) for seed, b in ((0, 0.0), (1, 0.5))
    )
    assert not np.allclose(first, second)


class JitTest(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_a_case_worked_by_hand(self):
        # K(1/2)/K(0) = 9/16, so p̂ = (16/25, 9/17, 16/25), and the risk sets are 3, 2, 1.
        sample = core.make_sample([1, 2, 3], [1, 0, 1])
        smooth = self.variant(core.smooth_events)(sample, 2.0)
        np.testing.assert_allclose(smooth.event, [16 / 25, 9 / 17, 16 / 25])
        np.testing.assert_allclose(self.variant(core.survival)(smooth, 2.0), 59 / 75 * 25 / 34)


def test_large_ties_keep_their_digits_in_float32():
    rng = np.random.default_rng(0)
    time, event = np.ceil(rng.exponential(3, 10**6)), rng.random(10**6) < 0.7
    at = np.arange(1.0, 9)
    found = core.survival(
        core.make_sample(np.sort(time).astype("f"), event, assume_sorted=True), at
    )
    np.testing.assert_allclose(found, slow.curve("survival", np.sort(time), event, at), atol=5e-6)


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_rounding_never_turns_a_step_curve_back(dtype):
    time, event = cases.lifetimes(0, 1000)
    sample = core.make_sample(time.astype(dtype), event)
    assert np.all(np.diff(core.survival(sample, sample.time)) <= 0)
    for curve in (core.distribution, core.cumulative_hazard):
        assert np.all(np.diff(curve(sample, sample.time)) >= 0)


def test_the_smooth_survival_curve_is_the_integral_of_the_reflected_density():
    (time, event), grid = cases.lifetimes(0), np.linspace(0, 0.9, 9001)
    density = sum(slow.curve("density", time, event, side * grid, 0.3) for side in (1, -1))
    sample = core.make_sample(time, event)
    found = core.smooth_survival(sample, np.array([-1, 0, 0.9]), 0.3)
    np.testing.assert_allclose(found, [1, 1, 1 - np.trapezoid(density, grid)], atol=1e-8)
    np.testing.assert_allclose(
        core.smooth_survival(sample, time, 0.0), core.survival(sample, time), atol=1e-14
    )


def test_its_gradient_in_the_times_is_the_true_one():
    def slope(key):
        life, censoring = jax.random.exponential(key, (2, 2000))

        def survival(scale):
            time = scale * jnp.sqrt(life)
            sample = core.make_sample(jnp.minimum(time, 2 * censoring), time <= 2 * censoring)
            return core.smooth_survival(sample, 1.0, 0.3)

        return jax.grad(survival)(1.0)

    errors = jax.jit(jax.vmap(slope))(jax.random.split(jax.random.key(0), 40)) / (2 / np.e) - 1
    assert abs(np.mean(errors)) < 0.04
    assert np.mean(abs(errors) < 0.1) > 0.8
