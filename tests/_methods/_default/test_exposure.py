"""The time at risk that each node of the time axis gets."""

import numpy as np
from scipy import integrate

from jaxpresmooth._methods._default import _exposure


def test_time_at_risk_is_the_integral_of_each_nodes_hat():
    nodes, time, weight = np.array([1.0, 2, 4, 8]), np.array([0.5, 1.5, 4, 7]), np.arange(1.0, 5)

    def hat(k):
        return lambda t: np.interp(t, nodes, np.eye(4)[k]) * weight[time > t].sum()

    expected = [integrate.quad(hat(k), 0, 8, points=[*nodes, *time])[0] for k in range(4)]
    np.testing.assert_allclose(_exposure._time_at_risk(nodes, time, weight, 0 * time), expected)
