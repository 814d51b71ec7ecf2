"""Gray's test, against R's cmprsk."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases

pytestmark = pytest.mark.x64_off

GRAY = json.loads((cases.DATA / "survival_expected.json").read_text())["gray"]
PBC = jps.datasets.pbc()
PBC_IN_THIRDS = PBC | {"third": np.arange(418) % 3, "years": np.ceil(PBC["time"] / 365)}


@pytest.mark.parametrize(
    ("name", "time", "options"),
    [
        ("days", "time", {}),
        ("years", "years", {}),
        ("strata", "years", {"strata": "sex", "rho": 1}),
        ("negative", "time", {"rho": -0.5}),
    ],
)
def test_grays_test_is_cmprsks(name, time, options):
    found = pickle.loads(
        pickle.dumps(jps.gray(time, "status", PBC_IN_THIRDS, by="third", **options))
    )
    np.testing.assert_allclose([found[cause].statistic for cause in (1, 2)], GRAY[name], rtol=1e-9)
    assert found[2].df == 2
    assert found[2].p_value == pytest.approx(stats.chi2.sf(GRAY[name][1], 2))
    assert list(found.to_frame("pandas")) == ["status", "statistic", "df", "p_value"]
    assert repr(found).startswith("Gray's test")
