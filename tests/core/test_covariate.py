"""Beran's estimator, against a slow version."""

import numpy as np

from jaxpresmooth import core, inference
from jaxpresmooth.core import Estimator
from tests import cases, slow
from tests.causes import AT, EVENT, TIME, X


def test_berans_estimator_and_its_error_equal_the_slow_ones():
    counts = 1.0 + np.arange(64) % 2

    def curve(w, value=0.5):
        w = w * (slow.kernel((value - X) / 2.0) + 1e-200)
        return slow.curve(
            "survival", TIME, slow.event_probability(TIME, EVENT, 0.4, w), AT, weight=w
        )

    sample, estimator = core.make_sample(TIME, EVENT, counts), Estimator("S", 0.4)
    found = core.conditional(estimator, sample, X, np.array([-0.5, 0.5, 9]), 2.0, AT)
    np.testing.assert_allclose(found[:2], [curve(counts, -0.5), curve(counts)], rtol=1e-12)
    assert np.isnan(found[2]).all()
    slopes = np.array([cases.finite_difference(curve, counts, row) for row in np.eye(64)])
    error = inference.standard_error(estimator, core.localize(sample, X, 0.5, 2.0), AT)
    np.testing.assert_allclose(error, np.sqrt(counts @ slopes**2), rtol=1e-6)
