import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxpresmooth import bandwidths, core, inference
from jaxpresmooth._default._exposure import events_and_exposure
from jaxpresmooth._default._model_average import _laplace
from jaxpresmooth._numerics._inverse import inverse_and_log_determinant
from tests import cases, slow

AT = np.array([0.3, 0.6, 1.0])


@jax.jit
def curves(sample, at):
    estimator, status = bandwidths.auto(sample, "hazard")
    found = [
        core.Estimator(**vars(estimator) | {"estimand": estimand})(sample, at)
        for estimand in ("survival", "cumulative_hazard", "density", "hazard")
    ]
    return jnp.stack(found), estimator.smoothing, status


def test_the_inverse_and_its_derivatives_are_lapacks():
    rng = np.random.default_rng(0)
    root, direction = rng.normal(size=(2, 16, 16))
    matrix = np.eye(16) + rng.uniform(0, 50, (16, 1)) * (root @ root.T)
    ours = jax.jvp(inverse_and_log_determinant, (matrix,), (direction,))
    theirs = jax.jvp(
        lambda m: (jnp.linalg.inv(m), jnp.linalg.slogdet(m)[1]), (matrix,), (direction,)
    )
    for found, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("size", [0.5, 10, 1e5])
def test_laplaces_method_finds_the_mode_and_the_evidence(size):
    z, rng = np.linspace(-1, 1, 12), np.random.default_rng(1)
    exposure = size * np.linspace(2, 0.1, 12)
    events = rng.poisson(exposure * np.exp(np.sin(3 * z))).astype(float)

    def by_scipy(prior):
        precision = np.linalg.inv(prior)
        mode = optimize.root(
            lambda f: events - exposure * np.exp(f) - precision @ f, np.sin(3 * z)
        ).x
        covariance = np.linalg.inv(precision + np.diag(exposure * np.exp(mode)))
        fit = events @ mode - exposure @ np.exp(mode) - mode @ precision @ mode / 2
        return mode, covariance, fit + np.linalg.slogdet(covariance @ precision)[1] / 2

    priors = [a * np.exp(-np.abs(z[:, None] - z)) for a in (0.5, 3)]
    ours, theirs = (
        [fit(prior) for prior in priors]
        for fit in (lambda p: _laplace(p, events, exposure), by_scipy)
    )
    np.testing.assert_allclose(ours[1][0], theirs[1][0], atol=1e-3)
    np.testing.assert_allclose(np.diag(ours[1][1]), np.diag(theirs[1][1]), rtol=0.01)
    assert ours[1][2] - ours[0][2] == pytest.approx(theirs[1][2] - theirs[0][2], abs=0.01)


def test_exits_are_spread_over_their_stretches():
    """The times 1, 3, 3 and 7 stand for (0, 2), (2, 5) and (5, 7). One subject enters at 3."""
    sample = core.make_sample([1.0, 3, 3, 4, 7], [1, 1, 0, 1, 1], [1, 1, 1, 0, 1], [0, 0, 0, 0, 3])
    events, exposure = events_and_exposure(sample, jnp.array([0, 1, 2, 5, 7.0]))
    np.testing.assert_allclose(events, [0.5, 0.5, 1, 1])
    np.testing.assert_allclose(exposure, [2.75, 2.25, 3 * 1.5, 2 * 0.5])


@pytest.mark.parametrize("digits", [None, 1])
def test_order_padding_units_and_repeats_change_nothing(digits):
    time, event = cases.lifetimes(0, 30, digits=digits)
    counts, order = np.arange(30) % 2 + 1, np.random.default_rng(0).permutation(45)
    expected, width, status = curves(cases.padded(time, event, counts), AT)
    repeated = cases.padded(*(np.repeat(x, counts)[order] for x in (86400 * time, event)))
    found, in_seconds, _ = curves(repeated, 86400 * AT)
    np.testing.assert_allclose(
        found * np.array([[1.0], [1], [86400], [86400]]), expected, rtol=1e-7
    )
    assert (int(status), float(in_seconds)) == (0, pytest.approx(86400 * float(width)))


def test_a_step_curve_stays_within_half_an_error_of_the_presmoothed_one_even_at_a_true_jump():
    time, event = cases.lifetimes(1, 64)
    time[:16], event[:16] = 0.5, 1
    sample, at = cases.padded(time, event), np.sort(time)
    smooth = time != 0.5
    p = event.copy()
    bandwidth = np.ptp(np.quantile(time, [0.2, 0.8])) / 4
    p[smooth] = slow.event_probability(time[smooth], event[smooth], bandwidth)
    at_risk = (time >= time[:, None]).sum(axis=1)
    errors = np.sqrt((time <= at[:, None]) @ (p / at_risk**2))
    survival, total = curves(sample, at)[0][:2]
    moved = np.abs(total - slow.curve("cumulative_hazard", time, p, at)) / errors
    assert moved.max() == pytest.approx(0.5)
    assert np.all(np.diff(survival, prepend=1, append=0) <= 0)


def test_a_plateau_after_the_last_event_stays_level():
    """The last event is at 20 months, and the window reaches 8.5 further."""
    survival = curves(cases.padded(*cases.alloauto("allo")), np.array([30, 45, 60.0]))[0][0]
    assert survival[0] == survival[2] > 0.5


def test_complete_data_keep_their_empirical_distribution():
    time = cases.lifetimes(2)[0]
    found = curves(cases.padded(time, np.ones(50)), AT)[0][0]
    np.testing.assert_allclose(found, np.mean(time > AT[:, None], axis=1))


@pytest.mark.parametrize(
    ("time", "event", "status"),
    [
        ([1], [1], 6),
        ([2, 2, 2], [1, 0, 1], 6),
        ([1, 2, 3], [0, 0, 0], 5),
        ([0, 0, 1e9], [1, 1, 0], 0),
    ],
)
def test_degenerate_samples_get_finite_curves_and_a_status(time, event, status):
    found = curves(cases.padded(time, event), AT)
    assert cases.all_finite(found)
    assert found[2] == status


@pytest.mark.parametrize(
    ("dtype", "step"), [("float64", None), ("float32", None), ("float64", 0.05)]
)
def test_a_large_sample_gives_the_true_hazard_also_from_rounded_times(dtype, step):
    def hazard(t):
        return 0.5 + 2 * np.exp(-(((t - 0.8) / 0.3) ** 2))

    # Quasi-random, so that what is left is the method's bias.
    grid, draws = np.linspace(0, 40, 40001), -np.log(stats.qmc.Sobol(2, seed=0).random(2**17).T)
    life = np.interp(draws[0], np.cumsum(hazard(grid)) / 1000, grid)
    censoring, at = 2 * draws[1], np.linspace(0.25, 1.2, 20)
    time = np.minimum(life, censoring)
    time = time if step is None else np.round(time / step) * step
    found = curves(core.make_sample(time.astype(dtype), life < censoring), at.astype(dtype))[0]
    found = np.asarray(found)
    np.testing.assert_allclose(found[3], hazard(at), rtol=0.05)
    np.testing.assert_allclose(
        found[2], found[3] * np.exp(-np.interp(at, grid, np.cumsum(hazard(grid)) / 1000)), rtol=0.03
    )


def test_whole_years_of_entry_and_exit_give_a_level_hazard_from_the_start_on():
    """Each year 500 enter, and as many leave after two years, half of them by an event."""
    time = np.tile(np.arange(60.0, 70), 2)
    entry = np.maximum(time - 2, 60 - 1e-9)
    sample = cases.padded(time, np.arange(20) < 10, np.full(20, 250), entry)
    hazard = curves(sample, np.array([63, 63.25, 63.5]))[0][3]
    np.testing.assert_allclose(hazard, 250 / 1000, rtol=0.05)
    assert curves(sample, np.array([60 - 1e-9, 60.2, 61]))[0][3] == pytest.approx(0.3, abs=0.06)


def test_one_absurd_time_does_not_move_the_hazard():
    time, event = cases.lifetimes(5, 63)
    plain, spoilt = (
        curves(cases.padded(np.append(time, x), np.append(event, 0)), AT) for x in (3, 1e7)
    )
    assert spoilt[2] == 0
    np.testing.assert_allclose(spoilt[0][3, :2], plain[0][3, :2], rtol=0.25)


def test_the_whole_method_is_differentiable_and_its_error_is_near_its_jackknife():
    time, event = cases.lifetimes(4, 64)
    direction = np.random.default_rng(4).normal(size=64)

    def hazard(weight):
        return curves(core.make_sample(time, event, weight), AT)[0][3, 1]

    slopes = jax.jit(jax.grad(hazard))(np.ones(64))
    assert float(slopes @ direction) == pytest.approx(
        float(cases.finite_difference(hazard, np.ones(64), direction)), rel=1e-4
    )
    sample = cases.padded(time, event)
    error = inference.standard_error(bandwidths.auto(sample, "hazard").estimator, sample, AT[1])
    # The error holds the models' weights fixed, so it is somewhat the smaller.
    assert 0.7 < error / np.linalg.norm(slopes) < 1.1
