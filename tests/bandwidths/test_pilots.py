"""The pilot bandwidths, against their formulas."""

import numpy as np
import pytest
from scipy import stats

from jaxpresmooth.bandwidths._pilots import (
    cross_validation_pilot,
    lifetime_density_pilot,
    prediction_error,
    time_density_pilot,
)
from jaxpresmooth.core._kernels import as_kernel
from tests import cases, slow

BIWEIGHT = as_kernel("biweight")


@pytest.mark.parametrize("bandwidth", [0.01, 0.23, 3.0])
def test_leave_one_out_equals_the_slow_version(bandwidth):
    time, event = cases.lifetimes(1, digits=2)
    binned = cases.binned_sample(cases.padded(time, event))
    found = prediction_error(binned.fine, (bandwidth + 1e-3) / binned.unit, BIWEIGHT)
    found += binned.fine.weight @ (binned.fine.event * (1 - binned.fine.event))
    assert found == pytest.approx(slow.leave_one_out_error(time, event, bandwidth + 1e-3))


@pytest.mark.parametrize("group", cases.GROUPS)
@pytest.mark.parametrize("kernel", ["biweight", "triweight"])
def test_the_cross_validation_pilot_on_alloauto(group, kernel):
    binned = cases.binned_sample(cases.padded(*cases.alloauto(group)))
    found = cross_validation_pilot(binned, None, as_kernel(kernel)) * binned.unit
    assert round(float(found), 2) == cases.EXPECTED[group]["selectors"][kernel]["cv_pilot"]


def test_the_density_pilots_follow_their_formulas_when_one_weibull_fits():
    rng = np.random.default_rng(2)
    life, censoring = rng.weibull(3, 250), 1.2 * rng.weibull(3, 250)
    time = np.sort(np.minimum(life, censoring))
    event = np.isin(time, life).astype(float)
    lower, upper = np.quantile(time, [0.2, 0.8])
    f = stats.weibull_min(
        *stats.weibull_min.fit(stats.CensoredData.right_censored(time, event == 0), floc=0)
    ).pdf
    h = stats.weibull_min(*stats.weibull_min.fit(time, floc=0)).pdf
    ratio = slow.curve("survival", time, event, time) / (1 - np.arange(250) / 250)
    variance = np.mean(ratio**2 * event * (time > lower) * (time < upper))
    expected = [
        (45 / 2 * 7 / (250 * slow.roughness(h, lower, upper, 3))) ** (1 / 7),
        (45 / 2 * 7 * variance / (250 * slow.roughness(f, lower, upper, 3))) ** (1 / 7),
        (5 / 7 * 49 * variance / (250 * slow.roughness(f, lower, upper, 2))) ** (1 / 5),
    ]
    binned = cases.binned_sample(cases.padded(time, event, size=256))
    found = [
        time_density_pilot(binned, None, BIWEIGHT),
        lifetime_density_pilot(binned, None, BIWEIGHT, for_curvature=True),
        lifetime_density_pilot(binned, None, BIWEIGHT, for_curvature=False),
    ]
    np.testing.assert_allclose(np.array(found) * binned.unit, expected, rtol=5e-3)
