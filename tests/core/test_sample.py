import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import core
from tests import cases


def test_rows_are_sorted_and_ties_share_a_risk_set():
    sample = core.make_sample([5, 2, 2, 7], [0, 1, 0, 1], weight=[1, 2, 3, 4])
    assert sample.time.tolist() == [2, 2, 5, 7]
    assert sample.order.tolist() == [1, 2, 0, 3]
    assert sample.at_risk.tolist() == [10, 10, 5, 4]


def test_a_subject_is_not_at_risk_at_its_own_entry():
    sample = core.make_sample([3, 5, 6], [1, 0, 0], entry=[0, 0, 3])
    assert sample.at_risk.tolist() == [2, 2, 1]
    assert core.survival(sample, 3) == 0.5


def test_a_row_that_is_never_at_risk_changes_nothing():
    with_it = core.make_sample([3, 3, 5, 6], [1, 1, 1, 0], entry=[0, 3, 0, 9])
    without = core.make_sample([3, 5], [1, 1], entry=[0, 0])
    at = np.array([3.0, 5.0])
    assert (
        core.cumulative_hazard(with_it, at).tolist() == core.cumulative_hazard(without, at).tolist()
    )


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
