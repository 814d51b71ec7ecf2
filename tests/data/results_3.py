"""How results-3.pickle.gz was made. It must be run with the package at commit 45a0070.

The file maps a name to a pickle, and to the frame that the package then made of it.
"""

import gzip
import pickle
import sys
import warnings

import numpy as np

import jaxpresmooth as jps
from tests.data.results_1_whole import EVENT, GROUP, TIME

AT, WEIGHT, ILL = np.array([0.1, 0.3, 0.6]), 0.5 + np.arange(40) % 3, np.arange(40) % 3 == 0


def results():
    weighted = jps.presmooth(TIME, EVENT, by=GROUP, weight=WEIGHT, presmoothing="none")
    states = jps.illness_death(np.where(ILL, TIME / 2, TIME), ILL, TIME, EVENT, start=0.05)
    return {
        "weighted": weighted,
        "weighted Summaries": weighted.value_at(AT),
        "resampled Summaries": weighted.restricted_mean(0.6, method="percentile"),
        "default hazard": jps.presmooth(TIME, EVENT, estimand="hazard"),
        "Transitions": states,
        "mean times": states.restricted_mean(0.6),
        "HazardRatios": jps.hazard_ratio(TIME, EVENT, by=GROUP, strata=ILL),
        "stratified LogRank": jps.logrank(TIME, EVENT, by=GROUP, strata=ILL),
    }


def numbers(value):
    """The columns of its frame; of a default hazard, only those that no release may change."""
    is_hazard = getattr(value, "estimand", None) == "hazard"
    frame = value.to_frame("pandas", **{"level": None} if is_hazard else {})
    return {name: column.to_numpy(float) for name, column in frame.select_dtypes("number").items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    with gzip.open(sys.argv[1], "wb") as file:
        pickle.dump({k: (pickle.dumps(x), numbers(x)) for k, x in results().items()}, file)
