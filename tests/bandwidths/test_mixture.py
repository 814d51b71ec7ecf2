"""The roughness of a fitted Weibull mixture."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import core
from jaxpresmooth.bandwidths._mixture import mixture_roughness
from tests import cases, slow


@pytest.mark.parametrize("start", [None, [1.5, 1, 8, 1, 2, 2, 0.4, 0.4]], ids=["own", "given"])
def test_the_mixture_sees_a_bump(start):
    parts = stats.weibull_min(1.5), stats.weibull_min(9)
    levels = (np.arange(4000) + 0.5) / 4000
    time = np.append(parts[0].ppf(levels), parts[1].ppf(levels[1::2]))
    binned = cases.binned_sample(core.make_sample(time, np.ones(6000)))
    start = None if start is None else jnp.array(start)
    found = mixture_roughness(binned, start, of_lifetimes=False, points=100)[0] / binned.unit**5
    truth = slow.roughness(
        lambda t: (2 * parts[0].pdf(t) + parts[1].pdf(t)) / 3, *np.quantile(time, [0.2, 0.8]), 2
    )
    assert found == pytest.approx(truth, rel=0.05)
