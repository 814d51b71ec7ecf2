"""How results-2.pickle.gz was made. It must be run with the package at commit 7a7492f.

The file maps a name to a pickle, and to what the package then said of the unpickled value.
"""

import gzip
import pickle
import sys
import warnings

import jax
import numpy as np

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference
from tests.data import results_1_whole as first
from tests.data.results_1_whole import CAUSE, ENTRY, EVENT, GROUP, TIME, UNKNOWN, WEIGHT

AT = np.array([0.1, 0.3, 0.6])
SITE = np.arange(40) // 2
REPEATED = {"time": TIME + GROUP * np.roll(TIME, 1), "entry": GROUP * np.roll(TIME, 1), "id": SITE}


def more_results(sample):
    by_site = jps.presmooth(TIME, EVENT, by=GROUP, cluster=SITE)
    hazards = jps.presmooth(TIME, EVENT, by=GROUP, estimand="h")
    causes = jps.cumulative_incidence(TIME, CAUSE, by=np.arange(40) // 20)
    periods = np.ceil(TIME * 10) / 10
    return {
        "classical": jps.presmooth(TIME, EVENT, presmoothing="none", weight=WEIGHT),
        "classical hazard": jps.presmooth(TIME, EVENT, estimand="h", bandwidth=(0, 0.4)),
        "classical causes": jps.cumulative_incidence(TIME, CAUSE, presmoothing="none"),
        "logistic": jps.presmooth(TIME, UNKNOWN, presmoothing="logistic", missing="dikta"),
        "product": jps.presmooth(
            TIME, EVENT, estimand="h", presmoothing="product", bandwidth=(0.3, 0.4)
        ),
        "rounded": jps.presmooth(periods, EVENT, estimand="h", rounding="up"),
        "rounded kernel": jps.presmooth(
            periods, EVENT, estimand="f", rounding="up", bandwidth=(0.3, 0.4)
        ),
        "start": jps.presmooth(TIME, EVENT, entry=ENTRY, start=0.05),
        "repeated": jps.presmooth(**REPEATED, event=EVENT, estimand="H"),
        "unknown causes": jps.cumulative_incidence(
            TIME, np.where(np.arange(40) % 7, CAUSE, 9), unknown_cause=9
        ),
        "clustered": by_site,
        "causes by group": causes,
        "any cause": causes.survival,
        "clustered Summaries": by_site.value_at(AT),
        "quantiles": by_site.quantile(0.25),
        "means": by_site.restricted_mean(0.6),
        "Contrast": hazards.ratio(0, 1),
        "ResultTable": by_site.table(AT),
        "Censoring": jps.censoring(TIME, EVENT),
        "Gray": jps.gray(TIME, CAUSE, by=np.arange(40) // 20),
        "robust LogRank": jps.logrank(TIME, EVENT, by=np.arange(40) % 3, cluster=SITE),
        "Checked": core.censoring_weights(sample, AT),
        "default Estimator": bandwidths.default_estimator("hazard", weight_quantiles=(0.1, 0.7)),
        "imputing Automatic": bandwidths.auto(sample, subdensities=0.3),
    }


def answers(value, sample):
    """What a value gives when it is asked, limits included."""
    if isinstance(value, jps.Fits):
        return [answers(fit, sample) for fit in value.values()]
    if isinstance(value, jps.Fit):
        return [value(AT), value.event_probability, value.interval(AT), value.standard_error(AT)]
    if isinstance(value, jps.Contrast):
        return [value(AT), value.interval(AT)]
    if isinstance(value, jps.Summaries):
        return value.difference(0, 1).lower, value.ratio(0, 1).p_value
    if isinstance(value, jps.Censoring):
        return value.weights(AT), value.brier_score(np.full((40, 3), 0.6), AT)
    if isinstance(value, jps.LogRank):
        return value.pairwise().to_frame("pandas").p_value.to_numpy()
    if isinstance(value, jps.Gray | jps.ResultTable):
        return value.to_frame("pandas").to_numpy(float)
    estimator = getattr(value, "estimator", value) if hasattr(value, "status") else value
    if isinstance(estimator, core.Estimator) and not isinstance(value, bandwidths.Selection):
        return np.array([estimator(sample, AT), *inference.interval(estimator, sample, AT)])
    return []


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    with jax.enable_x64(True):
        sample, values = core.make_sample(TIME, EVENT), first.fits()
        values |= first.other_results(values["by"]) | first.pure_results(sample)
        values |= more_results(sample)
        stored = {
            name: (pickle.dumps(value), first.fields(value), answers(value, sample))
            for name, value in values.items()
        }
    with gzip.open(sys.argv[1], "wb") as file:
        pickle.dump({"values": stored, "references": dict(first.by_reference())}, file)
