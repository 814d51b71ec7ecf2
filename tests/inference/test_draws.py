"""What a bootstrap returns: limits, bands, tables and plots."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases
from tests.resamples import KEY, mean_time

AT = np.array([0.3, 0.6, 0.9])


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
def test_limits_agree_with_scipys(method):
    time = np.random.default_rng(0).lognormal(0, 1, 40)
    found = inference.bootstrap(KEY, mean_time, cases.padded(time, np.ones(40)), resamples=20_000)
    theirs = stats.bootstrap([time], np.mean, n_resamples=20_000, method=method, random_state=0)
    error = theirs.standard_error
    np.testing.assert_allclose(
        found.interval(0.9, method), _at(theirs, time, method), atol=0.08 * error
    )
    assert found.standard_error == pytest.approx(error, rel=0.03)
    assert found.estimate == pytest.approx(time.mean())
    assert abs(found.bias) < 0.03 * error
    squares, cubes = found._moments
    assert cubes / squares**1.5 == pytest.approx(stats.skew(time) / 40**0.5)


def _at(theirs, time, method):
    again = {"n_resamples": 0, "bootstrap_result": theirs, "confidence_level": 0.9}
    return stats.bootstrap([time], np.mean, method=method, **again).confidence_interval


def test_multiplier_limits_have_a_gradient():
    time, event = cases.lifetimes(0, 30)

    def upper(weight):
        sample = core.make_sample(time, event, weight, weight_kind="sampling")
        found = inference.bootstrap(KEY, mean_time, sample, scheme="multiplier", resamples=99)
        return found.interval(0.9)[1]

    weight, direction = np.ones(30), np.random.default_rng(0).normal(size=30)
    expected = cases.finite_difference(jax.jit(upper), weight, direction)
    assert jax.jit(jax.grad(upper))(weight) @ direction == pytest.approx(float(expected), rel=1e-5)


def test_a_band_holds_its_share_of_whole_curves_and_failures_are_counted_apart():
    def statistic(rows):
        return core.survival(rows, AT), jnp.where(rows.weight[0] > 0, 1.0, jnp.nan)

    sample = core.make_sample(*cases.lifetimes(0, 200))
    with pytest.warns(jps.PresmoothWarning, match="of 2,000 resamples gave a NaN"):
        found = inference.bootstrap(KEY, statistic, sample, resamples=2000)
    (lower, _), (upper, _) = found.band(0.9)
    inside = (lower[None] <= found.values[0]) & (found.values[0] <= upper[None])
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.012)
    assert found.failed == np.isnan(found.values[1]).sum() == pytest.approx(2000 / np.e, abs=70)
    assert [side[1] for side in found.interval()] == [1, 1]


def test_a_median_that_some_resamples_never_reach_has_an_infinite_limit():
    sample = cases.padded(np.arange(1.0, 21), np.arange(20) < 11)
    found = inference.bootstrap(KEY, lambda rows: core.quantile(rows, 0.5), sample)
    lower, upper = found.interval()
    assert (0 < lower < 11, upper, found.standard_error, found.failed) == (True, np.inf, np.inf, 0)


def test_a_bootstrap_prints_tabulates_and_plots():
    sample, at = cases.padded(*cases.lifetimes(0)), np.array([0.9, 0.3, 0.6])

    def statistic(rows):
        return {"curve": core.survival(rows, at), "mean": core.restricted_mean(rows, 1.0)}

    found = inference.bootstrap(jax.random.key(0), statistic, sample, resamples=199)
    frame = found.to_frame("pandas", level=0.9).set_index("output")
    assert list(frame.index) == ["curve[0]", "curve[1]", "curve[2]", "mean"]
    draws = np.sort(found.values["mean"])
    expected = [float(found.estimate["mean"]), draws.std(ddof=1), draws[9], draws[189]]
    columns = ["estimate", "standard_error", "lower", "upper"]
    assert frame.loc["mean", columns].tolist() == pytest.approx(expected)
    assert f"{draws[4]:.4g}" in str(found).splitlines()[-1]
    assert "<table>" in found._repr_html_()
    ax = found.plot(at)
    assert ax.lines[0].get_ydata() == pytest.approx(np.array(found.estimate["curve"])[[1, 2, 0]])
    limits, band = (shade.get_paths()[0].vertices[:, 1] for shade in ax.collections)
    assert limits.min() == pytest.approx(found.interval()[0]["curve"][0])
    assert band.min() < limits.min()
    with pytest.raises(ValueError, match="the curve's 3 times"):
        found.plot(at[:2])
    plt.close("all")
    batch = jax.tree.map(lambda x: np.stack([x, x]), found)
    assert repr(batch).startswith("Bootstrap(estimate=")
    with pytest.raises(ValueError, match="Index a batch"):
        batch.to_frame()
