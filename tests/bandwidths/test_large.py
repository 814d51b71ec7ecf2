"""Binning and float32."""

import jax
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core
from jaxpresmooth.core._binning import bin_sample
from tests import cases

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)


def test_bins_suit_skewed_times_and_keep_ties_whole():
    rng = np.random.default_rng(0)
    time, event = rng.lognormal(0, 2.5, 2048).round(3), rng.random(2048) < 0.5
    sample = core.make_sample(time, event)
    binned, row_bin = bin_sample(sample, (0.2, 0.8), 1024, 256)
    table = binned.coarse
    assert (table.weight.sum(), table.weight @ table.event) == pytest.approx((2048, event.sum()))
    assert table.weight @ table.time * binned.unit == pytest.approx(time.sum())
    assert np.all(np.diff(row_bin)[np.diff(sample.time) == 0] == 0)
    assert table.weight.max() <= 3 * 2048 / 256
    assert np.diff(table.time[table.time < binned.upper]).max() < 0.05


@pytest.mark.parametrize("estimand", ["survival", "hazard"])
def test_the_binned_choice_is_within_a_percent_of_the_exact_minimum(estimand):
    sample = core.make_sample(*cases.lifetimes(0, 256, shapes=(0.7, 0.9)))
    exact, binned = (
        bandwidths.bootstrap(KEY, sample, estimand, resamples=50, bins=b).surface.mise
        for b in (None, 64)
    )
    assert not np.allclose(exact, binned)
    assert exact.ravel()[binned.argmin()] < 1.01 * exact.min()


@pytest.mark.parametrize("shift", [0, 1000])
def test_float32_agrees_with_float64(shift):
    time, event = cases.lifetimes(1, 10**5, shapes=(4, 5))
    time, at = (
        (time + shift).astype("float32"),
        np.linspace(shift, shift + 1.2, 50, dtype="float32"),
    )

    def results(dtype):
        sample = core.make_sample(time.astype(dtype), event)
        smooth = core.smooth_events(sample, 0.0625)
        curves = core.survival(smooth, at), core.density(smooth, at, 0.125, boundary="left")
        return curves, bandwidths.plugin(sample, "hazard")[:2]

    (curves32, chosen32), (curves, chosen) = results("float32"), results("float64")
    assert {str(leaf.dtype) for leaf in (*curves32, *chosen32)} == {"float32"}
    for single, double in zip(curves32, curves, strict=True):
        np.testing.assert_allclose(single, double, rtol=0, atol=1e-4 * float(double.max()))
    np.testing.assert_allclose(chosen32, chosen, rtol=0.02)


def test_bins_keep_the_risk_set_of_a_short_follow_up():
    rng = np.random.default_rng(0)
    entry = rng.uniform(40, 90, 2048)
    sample = core.make_sample(entry + rng.uniform(0.1, 0.5, 2048), np.ones(2048), entry=entry)
    binned = bin_sample(sample, (0.2, 0.8))[0].coarse.as_sample()
    assert core.cumulative_hazard(binned, np.inf) == pytest.approx(
        float(core.cumulative_hazard(sample, np.inf))
    )
