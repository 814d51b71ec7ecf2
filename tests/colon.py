"""The columns of data/cox_expected.R, the options of each of its cases, and R's figures."""

import json

import numpy as np

import jaxpresmooth as jps
from tests import cases

IN_R = json.loads((cases.DATA / "cox_expected.json").read_text())
COLON, ROW = jps.datasets.colon(), np.arange(929)
TIME, EVENT, RISK = np.ceil(COLON["days"] / 91), COLON["died"], COLON["age"] / 20
LATE, STRATA = {"entry": np.floor(TIME * (ROW % 3) / 3)}, {"strata": ROW % 4}
SAMPLED = LATE | STRATA | {"weight": COLON["age"] / 50}
CASES = {
    "plain": {},
    "breslow": {"ties": "breslow"},
    "counts": STRATA | {"weight": 1 + ROW % 5},
    "late": LATE,
    "sampled": SAMPLED,
    "clustered": SAMPLED | {"ties": "breslow", "cluster": ROW // 9},
}
