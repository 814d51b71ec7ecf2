"""Gradients at the edges have their right values, and invalid data never look fine."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import Status, bandwidths, core, inference
from tests import cases, slow

TIME, EVENT, GROUP = np.arange(1.0, 5), np.ones(4), np.array([0, 1, 0, 1])


def statistic(weight, event=EVENT, group=GROUP):
    scores = inference.logrank(core.make_sample(TIME, event, weight), group)
    return inference.chi_square(scores).statistic


def one_sided(function, weight, row, step=1e-7):
    return (function(weight + step * (np.arange(len(weight)) == row)) - function(weight)) / step


def test_without_events_the_log_rank_gradient_is_zero():
    np.testing.assert_array_equal(jax.grad(statistic)(EVENT, np.zeros(4)), 0)


def test_a_row_of_weight_zero_keeps_its_group():
    def observed(weight):
        return inference.logrank(core.make_sample(TIME, EVENT, weight), GROUP).observed[1]

    np.testing.assert_allclose(jax.grad(observed)(np.array([1.0, 0, 1, 1])), [0, 1, 0, 1])


@pytest.mark.slow
def test_the_plug_ins_gradient_at_a_weight_of_zero_is_the_one_sided_limit():
    time, event = cases.alloauto("allo")

    @jax.jit
    @jax.value_and_grad
    def bandwidth(weight):
        return bandwidths.plugin(core.make_sample(time, event, weight)).presmoothing

    for row in (5, 20, 33):
        weight = 1.0 * (np.arange(50) != row)
        expected = one_sided(lambda w: bandwidth(w)[0], weight, row)
        assert bandwidth(weight)[1][row] == pytest.approx(float(expected), rel=1e-3)


@pytest.mark.parametrize(
    "curve",
    [
        lambda s, x: core.survival(core.smooth_events(s, 0.4), 0.8),
        lambda s, x: core.survival(core.localize(s, x, 0.5, 0.9), 0.8),
        lambda s, x: core.distribution(s, 0.8),
        lambda s, x: core.censoring_survival(s, 0.8),
        lambda s, x: inference.brier_score(s, x, 0.8).value,
    ],
    ids=["presmoothed", "covariate", "incidence", "censoring", "Brier"],
)
@pytest.mark.slow
def test_so_is_a_curves(curve):
    (time, event), x = cases.lifetimes(0, 20, digits=1), np.linspace(0, 1, 20)
    function = jax.jit(lambda w: curve(core.make_sample(time, event, w, cause=x > 0.3), x))
    weight = 1.0 * (np.arange(20) % 2)
    expected = [one_sided(function, weight, row) for row in range(20)]
    np.testing.assert_allclose(jax.grad(function)(weight), expected, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e-20, 1e20, 1e30])
def test_the_scale_of_sampling_weights_never_matters(scale):
    weight = np.full(4, scale, "f")
    sample = core.make_sample(TIME.astype("f"), EVENT, weight, weight_kind="sampling")
    assert core.restricted_mean(sample, 4) == pytest.approx(2.5)


@pytest.mark.parametrize(
    "fault",
    [
        {"event": 1.0 + GROUP},
        {"event": -1.0 * GROUP},
        {"weight": 1 - 1.5 * GROUP},
        {"cause": 2.0 * GROUP},
    ],
    ids=str,
)
@pytest.mark.slow
def test_invalid_data_give_nan_curves_and_a_status(fault):
    sample = core.make_sample(**{"time": TIME, "event": EVENT} | fault)
    curves = [
        core.survival(sample, 2.5),
        core.hazard(sample, 2.5, 1.0),
        core.survival(core.dikta_events(sample, 1.0), 2.5),
        core.smooth_survival(sample, 2.5, 1.0),
        core.censoring_survival(sample, 2.5),
        core.restricted_mean(sample, 2.5),
    ]
    assert np.isnan(curves).all()
    if "cause" not in fault:
        assert bandwidths.plugin(sample).status == Status.INVALID_SAMPLE
        # The default runs on NumPy arrays too, and then compiles nothing.
        with jax.disable_jit(), np.errstate(all="ignore"):
            on_host = jax.tree.map(np.asarray, sample)
            for estimator, status in (bandwidths.auto(on_host, name) for name in "Sh"):
                assert status == Status.INVALID_SAMPLE
                assert np.isnan(estimator(on_host, np.array(2.5)))


def test_stand_ins_finite_differences_negative_times_and_padding_are_not_invalid():
    ipw = core.ipw_events(core.make_sample(TIME, [1, np.nan, np.nan, 0]), np.inf)
    assert core.survival(ipw, 1) == pytest.approx(0.5)
    assert bandwidths.plugin(ipw).status < Status.NO_EVENTS
    nudged = core.make_sample(TIME, EVENT + 1e-3, [1, -1e-3, 1, 1])
    assert bandwidths.plugin(nudged).status < Status.NO_EVENTS
    assert core.survival(core.make_sample(-TIME, EVENT), -3) == pytest.approx(0.5)
    assert core.survival(core.make_sample(TIME, [1, 7, 1, 1], [1, 0, 1, 1]), 2) == pytest.approx(
        2 / 3
    )


def test_soft_groups_are_rows_split_by_their_shares():
    (time, event), shares = (
        cases.lifetimes(0, 20, digits=1),
        np.random.default_rng(0).dirichlet([1] * 3, 20),
    )
    split = core.make_sample(time.repeat(3), event.repeat(3), shares.ravel())
    expected = inference.logrank(split, np.tile(np.arange(3), 20), 3)
    jax.tree.map(
        np.testing.assert_allclose,
        inference.logrank(core.make_sample(time, event), shares),
        expected,
    )
    share = np.array([0.2, 0.9, 0, 1])
    assert statistic(EVENT, group=share) == statistic(EVENT, group=np.c_[1 - share, share])
    assert np.isnan(statistic(EVENT, group=np.c_[share, share]))


def test_the_statistics_gradient_is_right_where_groups_are_alike():
    # Three groups with the same risk sets give the covariance two equal eigenvalues.
    time, shares = np.repeat(TIME, 3), 0.1 + 0.7 * np.tile(np.eye(3), (4, 1))
    sample = core.make_sample(time, np.arange(12) % 3 == 0)

    @jax.jit
    def test(shares):
        return inference.chi_square(inference.logrank(sample, shares)).statistic

    direction = np.random.default_rng(0).normal(size=(12, 3))
    direction -= direction.mean(axis=1, keepdims=True)
    expected = cases.finite_difference(test, shares, direction)
    assert np.sum(jax.grad(test)(shares) * direction) == pytest.approx(float(expected), rel=1e-6)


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


def test_the_jackknife_hands_over_covariates_in_the_samples_order():
    time, x = np.array([3.0, 1, 4, 2]), np.array([1.0, 2, 3, 7])

    def mean(rows, covariates):
        return jnp.sum(rows.weight * rows.time * covariates["x"]) / jnp.sum(rows.weight)

    with pytest.warns(UserWarning, match="two orders of rows"):  # a direct call would differ
        found = inference.jackknife(mean, core.make_sample(time, EVENT), {"x": x})
    assert found == pytest.approx(np.var(time * x) / 4)
