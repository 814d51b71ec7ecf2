"""The closed forms of the influences, against autodiff."""

import jax
import numpy as np
import pytest

from jaxpresmooth import core, inference
from jaxpresmooth.core import Estimator
from tests import cases

AT = np.array([0.3, 0.6, 1.0])


@pytest.mark.parametrize(
    "estimator",
    [
        Estimator("distribution", 0.3, tie_limit=2.0),
        Estimator("cumulative_hazard", 0.3),
        Estimator("hazard", 0.3, 0.4, boundary="both"),
    ],
    ids=lambda estimator: estimator.estimand,
)
@pytest.mark.slow
def test_closed_influences_equal_autodiff_with_causes_entry_and_clusters(estimator):
    time, event, entry = cases.late_entrants(4, 60)
    rows = np.arange(60)
    sample = core.make_sample(
        time.round(1) + 0.1, event, 1 + rows % 3, entry, cause=rows % 2, cluster=rows // 3
    )
    by_autodiff = jax.jit(lambda s: inference.jackknife(lambda x: estimator(x, AT), s))(sample)
    found = inference.standard_error(estimator, sample, AT)
    np.testing.assert_allclose(found, np.sqrt(np.diag(by_autodiff)), rtol=1e-9)
