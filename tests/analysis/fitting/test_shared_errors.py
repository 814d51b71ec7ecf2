"""The error that groups share when their rows lie in the same clusters."""

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases, slow


def test_groups_in_the_same_clusters_are_compared_with_their_correlation():
    (time, event), arm, site = cases.lifetimes(0), np.arange(50) % 2, np.arange(50) // 2
    time[1::2] = time[::2] + 0.1 * time[1::2]
    fits = jps.presmooth(time, event, by=arm, cluster=site, bandwidth=0)

    def gap(weight):
        first, second = (
            slow.curve("survival", time[arm == k], event[arm == k], [0.6], weight=weight)
            for k in (0, 1)
        )
        return first - second

    expected = np.linalg.norm(
        [cases.finite_difference(gap, np.ones(25), one) for one in np.eye(25)]
    )
    assert fits.value_at(0.6).difference(0, 1).standard_error == pytest.approx(expected)
    assert fits.difference(0, 1).standard_error(0.6) == pytest.approx(expected)

    at = np.linspace(0.2, 0.9, 99)
    one_by_one = [fits.difference(0, 1).standard_error(t) for t in at[::7]]
    np.testing.assert_allclose(fits.difference(0, 1).standard_error(at)[::7], one_by_one)
