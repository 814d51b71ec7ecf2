"""Greenwood's and Aalen's variances at the last event."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests.calls import classical_fit

pytestmark = pytest.mark.x64_off


def test_the_last_subjects_event_is_as_uncertain_as_in_aalens_formula():
    rows = [1, 2, 3, 4], [1, 0, 1, 1]
    limits = jps.presmooth(*rows, estimand="H", bandwidth=0.5).interval([3, 4])
    np.testing.assert_allclose(limits, classical_fit(*rows, estimand="H").interval([3, 4]))


def test_greenwoods_error_stands_until_the_last_death():
    found = jps.presmooth([1, 2, 3, 10], [1, 0, 0, 1], presmoothing="none").value_at([3, 5, 10])
    np.testing.assert_allclose(found.standard_error, [0.75 / 12**0.5, 0.75 / 12**0.5, 0])
