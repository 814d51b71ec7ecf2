"""What a binned sample keeps of its rows: totals, ties, risk sets and quantiles."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import core
from jaxpresmooth.core._binning import bin_sample, time_quantile
from tests import cases


@pytest.mark.slow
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


@pytest.mark.slow
def test_bins_keep_the_risk_set_of_a_short_follow_up():
    rng = np.random.default_rng(0)
    entry = rng.uniform(40, 90, 2048)
    sample = core.make_sample(entry + rng.uniform(0.1, 0.5, 2048), np.ones(2048), entry=entry)
    binned = bin_sample(sample, (0.2, 0.8))[0].coarse.as_sample()
    assert core.cumulative_hazard(binned, np.inf) == pytest.approx(
        float(core.cumulative_hazard(sample, np.inf))
    )


@pytest.mark.parametrize("level", [0, 0.2, 0.37, 1])
def test_quantiles_treat_weights_as_repeated_rows(level):
    time, event = cases.lifetimes(0, digits=1)
    weight = np.random.default_rng(0).integers(0, 4, 50)
    found = time_quantile(cases.padded(time, event, weight), jnp.asarray(level, float))
    assert found == pytest.approx(np.quantile(time.repeat(weight), level), abs=1e-12)
