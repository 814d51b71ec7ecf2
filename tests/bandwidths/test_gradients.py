"""Gradients through the whole chain: data, pilots, plug-in bandwidths, curve."""

import functools

import jax
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core
from tests import cases

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
TIME, EVENT = cases.lifetimes(0, 40)
# Soft events and fractional weights can move both ways. The last entry is the point.
COLUMNS = np.concatenate([TIME, 0.1 + 0.8 * EVENT, RNG.uniform(1.1, 2, 40), [0.55]])


@functools.cache
def chain(estimand):
    def curve(columns):
        sample = core.make_sample(*columns[:-1].reshape(3, -1))
        chosen = bandwidths.plugin(sample, estimand, integration_points=50)
        smooth = core.smooth_events(sample, chosen.presmoothing)
        if estimand == "survival":
            return core.survival(smooth, columns[-1]), chosen.status
        return getattr(core, estimand)(smooth, columns[-1], chosen.smoothing), chosen.status

    return jax.jit(jax.value_and_grad(curve, has_aux=True))


@pytest.mark.parametrize("estimand", ["survival", "density", "hazard"])
class TestChain:
    @pytest.mark.parametrize("column", range(3), ids=["times", "events", "weights"])
    def test_gradients_match_finite_differences(self, estimand, column):
        direction = np.zeros_like(COLUMNS)
        direction[40 * column : 40 * column + 40] = np.random.default_rng(column).normal(size=40)
        (_, status), gradient = chain(estimand)(COLUMNS)
        expected = cases.finite_difference(
            lambda x: chain(estimand)(x)[0][0], COLUMNS, direction, 1e-7
        )
        # The hazard's optimum is inside the limits, and the density's b₁ on the upper one.
        assert int(status) == (estimand == "density") * bandwidths.Status.UPPER_LIMIT
        assert gradient @ direction == pytest.approx(float(expected), rel=1e-4)

    def test_rescaling_time_leaves_a_probability_and_divides_a_rate(self, estimand):
        (value, _), gradient = chain(estimand)(COLUMNS)
        stretch = np.concatenate([TIME, np.zeros(80), COLUMNS[-1:]])
        assert np.abs(gradient[:40]).max() > 1e-3
        assert gradient @ stretch == pytest.approx(
            0 if estimand == "survival" else -float(value), abs=1e-8
        )

    @pytest.mark.parametrize(
        "rows",
        [
            (TIME.round(1), EVENT, np.arange(40) % 4),
            (np.where(TIME < 0.3, 0, TIME), EVENT, 1),
            (TIME + 2000, EVENT, 1),
            (TIME, 1, 1),
            (TIME, 0, 1),
            (1, EVENT, 1),
        ],
        ids=["ties and padding", "zeros", "far from 0", "no censoring", "no events", "one time"],
    )
    def test_gradients_are_finite_on_awkward_samples(self, estimand, rows):
        columns = np.append(np.concatenate([np.broadcast_to(x, 40) for x in rows]), 0.55)
        assert cases.all_finite(chain(estimand)(columns)[1])
