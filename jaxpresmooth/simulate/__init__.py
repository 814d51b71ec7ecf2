"""Monte Carlo studies: models with known curves, and a runner for one device or many."""

from jaxpresmooth.simulate._lifetimes import Lifetime, chen, weibull
from jaxpresmooth.simulate._models import Model, paper_2003, paper_2013, paper_missing
from jaxpresmooth.simulate._results import (
    Estimate,
    Results,
    covers,
    median,
    ratio_of_means,
    rejects,
)
from jaxpresmooth.simulate._run import make_mesh, run

__all__ = [
    "Estimate",
    "Lifetime",
    "Model",
    "Results",
    "chen",
    "covers",
    "make_mesh",
    "median",
    "paper_2003",
    "paper_2013",
    "paper_missing",
    "ratio_of_means",
    "rejects",
    "run",
    "weibull",
]
