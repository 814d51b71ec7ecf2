"""Limits where events are few or have stopped, and those that allow for smoothing bias."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth._methods._default import _laplace, _posterior
from tests import cases

STOPPED = np.r_[np.linspace(6, 30, 700), [60] * 300], np.arange(1000) < 700


def variation(values):
    return np.abs(np.diff(values)).sum()


@pytest.mark.parametrize("estimand", ["hazard", "density"])
def test_the_published_upper_limit_on_colon_is_about_as_smooth_as_its_curve(estimand):
    fit = jps.presmooth("days", "died", jps.datasets.colon(), estimand=estimand, bandwidth="plugin")
    lower, upper = fit.interval()
    assert variation(upper) < 2 * variation(fit.estimate)
    assert np.all(lower[5:] > 0)
    assert np.median((upper - lower) / fit.standard_error()) < 1.35 * 2 * 1.96


@pytest.mark.filterwarnings("ignore:.*chance does not explain")
@pytest.mark.slow
def test_published_rates_cover_near_their_level():
    at, hits = np.linspace(0.3, 1, 8), []
    for seed in range(150):
        fit = jps.presmooth(*cases.lifetimes(seed, 200), estimand="h", bandwidth=(0.3, 0.5))
        lower, upper = fit.interval(at)
        hits.append((lower <= 1.5 * at**0.5) & (1.5 * at**0.5 <= upper))
    assert 0.93 < np.mean(hits) < 0.975


def test_a_presmoothed_survival_lies_at_the_centre_of_its_limits():
    fit, at = jps.presmooth(*cases.lifetimes(0, 200), bandwidth=0.5), np.linspace(0.3, 1, 8)
    np.testing.assert_allclose(np.mean(fit.interval(at, scale="linear"), axis=0), fit(at))
    mean = fit.restricted_mean(1)
    assert (mean.lower + mean.upper) / 2 == pytest.approx(mean.value)


@pytest.mark.parametrize("scale", ["auto", "log"])
def test_where_events_have_stopped_the_upper_limit_is_near_poissons(scale):
    upper = jps.presmooth(*STOPPED, estimand="hazard").interval([2, 35, 40, 55, 60], scale=scale)[1]
    whole_stretch, one_unit = stats.gamma.ppf(0.975, 1) / np.array([300 * 30, 300])
    assert np.all((upper > 0.98 * whole_stretch) & (upper < one_unit))


def test_a_hazard_ratio_keeps_to_where_both_groups_have_events():
    ratio = jps.presmooth(*STOPPED, by=np.arange(1000) % 2, estimand="hazard").ratio(0, 1)
    assert 6 < ratio.times[0] < 7
    assert 29 < ratio.times[-1] < 30
    lower, upper = ratio.interval()
    assert np.all((lower > 0.2) & (upper < 5))
    asked = jps.presmooth(*STOPPED, by=np.arange(1000) % 2, estimand="hazard", at=[1, 10, 50])
    assert asked.ratio(0, 1).times.tolist() == [1, 10, 50]


def two_arms(seed, shape, n=100, **options):
    """Weibull lifetimes with a hazard ratio of 0.7."""
    rng, arm = np.random.default_rng(seed), np.arange(2).repeat(n)
    life = (rng.exponential(size=2 * n) / 0.7**arm) ** (1 / shape)
    censoring = rng.uniform(0, 3, 2 * n)
    rows = np.minimum(life, censoring), life <= censoring
    return jps.presmooth(*rows, by=arm, estimand="hazard", **options)


def share_of_own_widths(fits, at, **options):
    """The ratio's reach above its estimate, over what the groups' own limits add up to."""
    above = np.log(fits[1].interval(at, **options)[1] / fits[1](at))
    below = np.log(fits[0].interval(at, **options)[0] / fits[0](at))
    ratio = fits.ratio(1, 0)
    return np.log(ratio.interval(at, **options)[1] / ratio(at)) / np.hypot(above, below)


@pytest.mark.slow
def test_a_hazard_ratio_drops_only_the_spare_allowance_for_bias():
    at, level = np.array([0.5, 0.8]), two_arms(0, 1)
    np.testing.assert_allclose(share_of_own_widths(level, at), 0.75**0.5, atol=0.02)
    np.testing.assert_allclose(share_of_own_widths(two_arms(0, 6), at + 0.3), 1)
    np.testing.assert_allclose(share_of_own_widths(two_arms(0, 1, n=1500), at), 1)
    resampled = {"method": "bootstrap", "resamples": 20}
    np.testing.assert_allclose(share_of_own_widths(level, at, **resampled), 1)
    for options in ({}, resampled):
        found = level.value_at(at, **options).ratio(1, 0)
        expected = level.ratio(1, 0).interval(at, **options)
        np.testing.assert_allclose([found.lower, found.upper], expected)


@pytest.mark.slow
def test_a_hazard_ratios_limits_cover_near_their_level():
    at = np.linspace(0.2, 1.1, 5)
    lower, upper = np.swapaxes(
        [two_arms(k, 1.2).ratio(1, 0).interval(at) for k in range(300)], 0, 1
    )
    assert 0.93 < np.mean((lower < 0.7) & (upper > 0.7)) < 0.975


def test_the_log_densitys_variance_is_that_of_the_dense_posterior():
    rng, nodes = np.random.default_rng(0), np.linspace(0.1, 2, 12)
    precision, log_hazard = rng.uniform(0, 9, 12), rng.normal(0, 0.3, 12)
    prior = jax.tree.map(lambda x: x[..., 8], _laplace.smooth_priors(nodes, np.float64(0.3))[0])
    # Each state as a linear function of the first level, the first slope and the noise terms.
    state, levels = np.eye(2, 14), []
    for k in range(12):
        levels.append(state[0])
        state = np.array([[prior.memory[k], prior.gap[k]], [0, prior.decay[k]]]) @ state
        state[1, k + 2] = 1
    of_prior = (
        levels * np.r_[prior.first_level, prior.first_slope, prior.noise] @ np.transpose(levels)
    )
    covariance = np.linalg.solve(np.eye(12) + of_prior * precision, of_prior)
    edges = np.r_[0, (nodes[1:] + nodes[:-1]) / 2, 2]
    overlap = np.clip(nodes[:, None], edges[:-1], edges[1:]) - edges[:-1]
    gradient = np.eye(12) - overlap * np.exp(log_hazard)
    found = _posterior._log_density(prior, precision, nodes, log_hazard)
    np.testing.assert_allclose(found[0], log_hazard - overlap @ np.exp(log_hazard))
    np.testing.assert_allclose(found[1], np.diag(gradient @ covariance @ gradient.T))


def test_a_death_never_raises_a_restricted_means_limits():
    def limits(time, event):
        return np.array(jps.presmooth(time, event).restricted_mean(88)._bounded()[1:3])

    rng = np.random.default_rng(0)
    with pytest.warns(jps.PresmoothWarning, match="no events"):
        none = limits([90] * 20, [0] * 20)
    assert none[0] == pytest.approx(88 * 0.025 ** (1 / 20), abs=0.5)  # Clopper and Pearson's
    for first in (87, 80, 50, 1):
        time, event, before = np.full(20, 90.0), np.zeros(20), none
        for row, death in enumerate([first, *rng.uniform(0, 88, 8)]):
            time[row], event[row] = death, 1
            after = limits(time, event)
            assert np.all(after <= before + 1e-9)
            before = after


def test_classical_limits_of_a_restricted_mean_warn_of_few_events():
    fit = jps.presmooth([87] + [90] * 19, [1] + [0] * 19, presmoothing="none")
    with pytest.warns(jps.PresmoothWarning, match=r"rests on few events \(1\)"):
        found = fit.restricted_mean(88)
    assert found.standard_error == pytest.approx((0.05 * 0.95 / 20) ** 0.5)


@pytest.mark.slow
def test_a_cured_share_is_estimated_as_well_as_by_kaplan_meier():
    rng, errors = np.random.default_rng(0), []
    for _ in range(200):
        life = np.where(rng.random(50) < 0.5, np.inf, rng.weibull(1.5, 50))
        censoring = rng.uniform(3, 8, 50)
        rows = np.minimum(life, censoring), life <= censoring
        errors.append([jps.presmooth(*rows, presmoothing=x)(6) - 0.5 for x in ("kernel", "none")])
    ours, classical = np.mean(np.square(errors), axis=0)
    assert ours <= 1.01 * classical


def test_a_plot_names_its_estimators_but_keeps_the_users_title():
    ax = jps.presmooth(*cases.lifetimes(0)).plot()
    assert ax.get_title() == "Kaplan-Meier moved towards a smooth model"
    classical = jps.presmooth(*cases.lifetimes(0), presmoothing="none")
    assert classical.plot(ax).get_title().endswith("model\nKaplan-Meier")
    ax.set_title("Mine")
    assert classical.plot(ax).get_title() == "Mine"


def test_greenwoods_error_stands_until_the_last_death():
    found = jps.presmooth([1, 2, 3, 10], [1, 0, 0, 1], presmoothing="none").value_at([3, 5, 10])
    np.testing.assert_allclose(found.standard_error, [0.75 / 12**0.5, 0.75 / 12**0.5, 0])
