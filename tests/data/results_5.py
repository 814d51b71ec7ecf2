"""How results-5.pickle.gz was made. It must be run with release 0.4.0.

The file maps a name to a pickle, and to the frame that the package then made of it.
"""

import gzip
import pickle
import sys
import warnings

import jaxpresmooth as jps
from tests.data import results_3
from tests.data.results_1_whole import EVENT, GROUP, TIME, X
from tests.presmoothers import two_piece


def results():
    data = {"time": TIME, "event": EVENT, "arm": GROUP, "age": X}
    adjusted = jps.presmooth("time", "event", data, by="arm", adjust="age", presmoothing="none")
    model = jps.hazard_ratio("time", "event", data, by="arm", adjust="age")
    own = jps.core.Estimator(presmoother=two_piece)
    return results_3.results() | {
        "adjusted": adjusted,
        "adjusted Contrast": adjusted.difference(1, 0),
        "adjusted Summaries": adjusted.restricted_mean(0.6),
        "balance": adjusted.balance(),
        "adjusted HazardRatios": model,
        "coefficients": model.coefficients(),
        "own presmoother": jps.presmooth(TIME, EVENT, estimator=own),
        "plug-in estimator": jps.presmooth(
            TIME, EVENT, estimator=jps.bandwidths.plugin_estimator()
        ),
    }


def numbers(value):
    """The columns of a result's frame, without any limits that a later release may improve."""
    if isinstance(value, jps.Fit):
        return {"time": value.times, "estimate": value(value.times)}
    return results_3.numbers(value)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    with gzip.open(sys.argv[1], "wb") as file:
        pickle.dump({k: (pickle.dumps(x), numbers(x)) for k, x in results().items()}, file)
