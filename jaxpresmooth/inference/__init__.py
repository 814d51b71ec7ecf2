"""Standard errors, confidence limits, tests, regression and prediction, as pure functions."""

from jaxpresmooth._variance._jackknife import jackknife
from jaxpresmooth.inference._asymptotics import asymptotic_error
from jaxpresmooth.inference._bootstrap import bootstrap, resample
from jaxpresmooth.inference._brier import brier_score, integrated_brier_score
from jaxpresmooth.inference._concordance import auc, concordance
from jaxpresmooth.inference._cox import cox
from jaxpresmooth.inference._draws import Bootstrap
from jaxpresmooth.inference._likelihoods import partial_likelihood, piecewise_likelihood
from jaxpresmooth.inference._limits import band, interval, pseudo_values, standard_error
from jaxpresmooth.inference._logrank import chi_square, logrank
from jaxpresmooth.inference._max_combo import max_combo, z_score
from jaxpresmooth.inference._predictions import predicted_survival
from jaxpresmooth.inference._sizer import sizer
from jaxpresmooth.inference._summaries import Bounded, difference, quantile, restricted_mean
from jaxpresmooth.inference._transitions import transition_probabilities

__all__ = [
    "Bootstrap",
    "Bounded",
    "asymptotic_error",
    "auc",
    "band",
    "bootstrap",
    "brier_score",
    "chi_square",
    "concordance",
    "cox",
    "difference",
    "integrated_brier_score",
    "interval",
    "jackknife",
    "logrank",
    "max_combo",
    "partial_likelihood",
    "piecewise_likelihood",
    "predicted_survival",
    "pseudo_values",
    "quantile",
    "resample",
    "restricted_mean",
    "sizer",
    "standard_error",
    "transition_probabilities",
    "z_score",
]
