"""data/alloauto_expected.json follows from slow.py, which shares no code with the package.

Its `given_pilots` are inputs: the pilots that R's survPresmooth 1.1-11 chooses.
"""

import numpy as np
import pytest

from tests import cases, slow

BANDWIDTHS = 0.02  # the file's own precision: they depend on a quadrature and an optimiser

pytestmark = pytest.mark.parametrize("group", cases.GROUPS)


@pytest.mark.parametrize("case", range(6))
def test_curves_at_fixed_bandwidths(group, case):
    (time, event), expected = cases.alloauto(group), cases.EXPECTED[group]["fixed"][case]
    at, name, b2 = cases.EXPECTED[group]["at"], expected["kernel"], expected["smoothing"]
    p = slow.event_probability(time, event, expected["presmoothing"], name=name)
    found = {x: slow.curve(x, time, p, at) for x in ("survival", "cumulative_hazard")}
    for rate in ("density", "hazard"):
        found[f"{rate}_none"] = slow.curve(rate, time, p, at, b2, name=name)
        found[f"{rate}_both"] = slow.corrected_curve(rate, time, p, at, b2, name)
    for curve, values in found.items():
        np.testing.assert_allclose(values, expected[curve], rtol=0, atol=1e-9, err_msg=curve)


@pytest.mark.parametrize("name", ["biweight", "triweight"])
def test_selectors(group, name):
    rows, expected = cases.alloauto(group), cases.EXPECTED[group]["selectors"][name]
    assert round(slow.cross_validation_pilot(*rows, name), 2) == expected["cv_pilot"]
    plugin = slow.Plugin(*rows, name)
    pilots = plugin.step_pilots()
    assert pilots == pytest.approx(expected["step_pilots"], rel=BANDWIDTHS)
    assert plugin.for_steps(**pilots) == pytest.approx(expected["step_plugin"], rel=BANDWIDTHS)
    for rate in ("density", "hazard"):
        both, classical = plugin.for_rates(rate, expected["given_pilots"])
        np.testing.assert_allclose(both, expected[f"{rate}_plugin"], rtol=BANDWIDTHS)
        assert classical == pytest.approx(expected[f"{rate}_plugin_classical"], rel=BANDWIDTHS)
