"""A warning that many groups share is given once."""

import numpy as np
import pytest

import jaxpresmooth as jps

pytestmark = pytest.mark.x64_off


def test_a_concern_that_many_groups_share_is_given_once():
    rows = {"time": np.arange(1, 81), "event": np.zeros(80), "by": np.arange(80) // 4}
    with pytest.warns(jps.PresmoothWarning, match="Group 0: .* Likewise 19 more groups") as given:
        fits = jps.presmooth(**rows, presmoothing="none")
    assert len(given) == 1
    with pytest.warns(jps.PresmoothWarning, match="past the last time.* Likewise 19") as given:
        fits.value_at(100)
    assert len(given) == 1
    assert fits[7].warnings[0].startswith("Group 7: ")
