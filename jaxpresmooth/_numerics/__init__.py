"""Numerical tools that know nothing of survival data."""

from jaxpresmooth._numerics._arguments import PyTree, as_float, as_vector, is_traced
from jaxpresmooth._numerics._arithmetic import (
    as_probability,
    capped_root,
    divide,
    dot,
    epsilon,
    from_zero,
    log_spaced,
    mean_and_spread,
    previous,
    root,
)
from jaxpresmooth._numerics._calculus import (
    Function,
    derivatives,
    differentiate,
    integrate,
    midpoints,
)
from jaxpresmooth._numerics._chunks import split_resamples, sum_over_chunks
from jaxpresmooth._numerics._grid_sums import bin_durations, bin_masses, by_lag, lags
from jaxpresmooth._numerics._inverse import inverse_and_log_determinant
from jaxpresmooth._numerics._mesh import on_each_device
from jaxpresmooth._numerics._minimise import minimise
from jaxpresmooth._numerics._running_sum import running_sum

__all__ = [
    "Function",
    "PyTree",
    "as_float",
    "as_probability",
    "as_vector",
    "bin_durations",
    "bin_masses",
    "by_lag",
    "capped_root",
    "derivatives",
    "differentiate",
    "divide",
    "dot",
    "epsilon",
    "from_zero",
    "integrate",
    "inverse_and_log_determinant",
    "is_traced",
    "lags",
    "log_spaced",
    "mean_and_spread",
    "midpoints",
    "minimise",
    "on_each_device",
    "previous",
    "root",
    "running_sum",
    "split_resamples",
    "sum_over_chunks",
]
