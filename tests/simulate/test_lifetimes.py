"""Lifetimes that are given by a cumulative hazard."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import simulate

KEY = jax.random.key(0)


def test_true_curves_have_their_limits_at_time_zero():
    assert simulate.weibull(1.0).hazard(0.0) == 1
    assert simulate.paper_2013("I").event_probability(0.0) == pytest.approx(1)


def test_a_cumulative_hazard_is_enough_for_a_model_of_ones_own():
    levels = np.array([1e-6, 0.5, 0.999])
    found = simulate.Lifetime(lambda t: jnp.log1p(t**3)).quantile(levels)
    np.testing.assert_allclose(found, stats.fisk(3).ppf(levels), rtol=1e-12)


def test_the_cured_have_infinite_times_and_are_censored():
    cured = simulate.Lifetime(lambda t: jnp.minimum(t, 1))
    assert cured.quantile(jnp.array([0.5, 0.7])).tolist() == pytest.approx([np.log(2), np.inf])
    time, event = simulate.Model(cured, simulate.Lifetime(lambda t: 0 * t)).draw(
        jax.random.key(0), 4000
    )
    np.testing.assert_array_equal(event, time <= 1)
    np.testing.assert_array_equal(event, np.isfinite(time))
    assert event.mean() == pytest.approx(1 - np.exp(-1), abs=0.025)
    assert np.isnan(simulate.Lifetime(lambda t: jnp.nan * t).quantile(0.5))


def test_subjects_lifetimes_broadcast_against_times_and_share_one_scale_of_censoring():
    rates, at = np.array([1.0, 4.0]), np.array([[0.5], [1.0], [2.0]])
    life = simulate.weibull(1.0).with_hazard_ratio(rates)
    np.testing.assert_allclose(life.survival(at), np.exp(-at * rates))
    # A censoring rate of 2 censors 2/3 and 1/3.
    model = simulate.Model(life, simulate.weibull(1.0)).with_censored_share(0.5)
    assert model.censoring.hazard(1.0) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: simulate.weibull(1.0, -2.0), "scale must be positive"),
        (lambda: simulate.Lifetime(lambda t: jnp.exp(-t)), "survival function"),
        (lambda: simulate.Lifetime(simulate.weibull(2.0, 500.0).survival), "survival function"),
        (lambda: simulate.uniform(2.0, 1.0), "stop - start"),
        (lambda: simulate.piecewise_exponential([1, 2], [1, 2]), "one fewer"),
        (lambda: simulate.cured(simulate.weibull(1.0), 30), "at most 1"),
        (lambda: simulate.weibull(1.0, [1, 2]).draw(KEY, 3), "scale must be one number, or one"),
        (lambda: simulate.weibull(1.0, np.ones((3, 1))).draw(KEY, 3), "scale must be one number"),
        (lambda: simulate.weibull([1, 2]).survival(np.ones(3)), r"shape \(2,\), times \(3,\)"),
        (lambda: simulate.weibull("two"), "shape must be a number"),
        (lambda: simulate.uniform([0, 1], [2, 3, 4]), "start and stop"),
        (lambda: simulate.paper_2013("I").with_censored_share([0.2, 0.4]), "share must be one"),
    ],
)
def test_impossible_lifetimes_are_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
