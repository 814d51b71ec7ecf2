"""Making a sample from columns, and taking or reweighting its rows."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases

TIME, EVENT = np.array([9.0, 2, 11, 5, 7, 1]), np.array([0.0, 1, 1, 1, 0, 1])
X = np.array([1.0, 0, 1, 1, 0, 0])
FOUR_TIMES, FOUR_EVENTS = np.arange(1.0, 5), np.ones(4)


@pytest.mark.parametrize(
    ("given", "used"),
    [("float32", "float32"), ("float64", "float64"), ("int32", "float64"), ("float16", "float32")],
)
def test_the_dtype_follows_the_times(given, used):
    sample = core.make_sample(np.arange(4).astype(given), np.ones(4, bool), np.ones(4))
    smooth = core.smooth_events(sample, np.float64(2))
    curves = core.survival(smooth, np.ones(2)), core.hazard(smooth, np.ones(2), 1, boundary="both")
    assert {str(curve.dtype) for curve in curves} == {used}


def test_padding_may_hold_anything():
    sample = core.make_sample([1, np.nan, 2, np.inf], [1, np.nan, 1, 7], [1, 0, 1, 0])
    assert core.survival(core.smooth_events(sample, 1), 1.5) == 0.5


def test_a_nan_time_does_not_pass_for_a_long_life():
    assert np.isnan(core.survival(core.make_sample([1, np.nan, 2], [1, 1, 1]), 1.5))


def test_sampling_weights_add_up_to_the_effective_size():
    sample = core.make_sample([1, 2, 3], [1, 1, 1], [10, 10, 40], weight_kind="sampling")
    assert sample.weight.sum() == pytest.approx(60**2 / 1800)


@pytest.mark.parametrize("time", [[1.0], [[1.0, 2.0]], 1.0, []])
def test_bad_shapes_are_named(time):
    with pytest.raises(ValueError, match="vectors of one length"):
        core.make_sample(time, [1, 0])


def test_a_batch_equals_its_members():
    time, event = np.stack([cases.lifetimes(seed, 8, digits=1) for seed in range(3)], axis=1)

    def estimate(time, event):
        return core.survival(core.smooth_events(core.make_sample(time, event), 0.4), 0.5)

    one_by_one = jnp.stack([estimate(*rows) for rows in zip(time, event, strict=True)])
    np.testing.assert_allclose(jax.jit(jax.vmap(estimate))(time, event), one_by_one, rtol=1e-13)


@pytest.mark.parametrize("kind", ["frequency", "sampling"])
def test_rows_are_taken_and_reweighted_in_the_users_order(kind):
    rng, (time, event, entry) = np.random.default_rng(0), cases.late_entrants(0, 64)
    columns = {"time": time, "event": event, "weight": rng.integers(1, 4, 64), "entry": entry}
    columns |= {"cause": rng.integers(0, 2, 64), "cluster": np.arange(64) // 3}
    whole = core.make_sample(**columns, weight_kind=kind)
    rows, mask = rng.integers(0, 64, 64), rng.random(64) < 0.6
    for found, expected in (
        (core.take(whole, rows), {name: column[rows] for name, column in columns.items()}),
        (core.take(whole, mask), {name: column[mask] for name, column in columns.items()}),
        (core.reweight(whole, mask), columns | {"weight": columns["weight"] * mask}),
    ):
        expected = core.make_sample(**expected, weight_kind=kind)
        jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, atol=1e-12), found, expected)


def test_bad_rows_or_factors_spoil_the_curves_or_are_refused(sample):
    assert np.isnan(core.survival(core.take(sample, np.arange(64) + 1), 0.5))
    assert np.isnan(core.survival(core.reweight(sample, -np.ones(64)), 0.5))
    with pytest.raises(ValueError, match=r"pass a mask to core\.reweight"):
        jax.jit(core.take)(sample, np.ones(64, bool))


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


@pytest.mark.parametrize("scale", [1e-30, 1e-20, 1e20, 1e30])
def test_the_scale_of_sampling_weights_never_matters(scale):
    weight = np.full(4, scale, "f")
    sample = core.make_sample(FOUR_TIMES.astype("f"), FOUR_EVENTS, weight, weight_kind="sampling")
    assert core.restricted_mean(sample, 4) == pytest.approx(2.5)
