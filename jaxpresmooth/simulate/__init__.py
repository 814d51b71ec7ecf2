"""Monte Carlo studies: models with known curves, trials, and a runner for whole designs."""

from jaxpresmooth.simulate._families import (
    chen,
    cured,
    mixture,
    piecewise_exponential,
    uniform,
    weibull,
)
from jaxpresmooth.simulate._lifetimes import Lifetime
from jaxpresmooth.simulate._models import Model, paper_2003, paper_2013, paper_missing
from jaxpresmooth.simulate._performance import Performance
from jaxpresmooth.simulate._results import Results, Study
from jaxpresmooth.simulate._run import make_mesh, run
from jaxpresmooth.simulate._summaries import Estimate, covers, median, ratio_of_means, rejects
from jaxpresmooth.simulate._trials import trial

__all__ = [
    "Estimate",
    "Lifetime",
    "Model",
    "Performance",
    "Results",
    "Study",
    "chen",
    "covers",
    "cured",
    "make_mesh",
    "median",
    "mixture",
    "paper_2003",
    "paper_2013",
    "paper_missing",
    "piecewise_exponential",
    "ratio_of_means",
    "rejects",
    "run",
    "trial",
    "uniform",
    "weibull",
]
