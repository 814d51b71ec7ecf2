"""Slow and obvious versions of the estimators, in NumPy and SciPy."""

import numpy as np
from scipy import integrate

POWERS = {"epanechnikov": 1, "biweight": 2, "triweight": 3}
_HEIGHTS = {"epanechnikov": 3 / 4, "biweight": 15 / 16, "triweight": 35 / 32}


def kernel(u, name="biweight", derivative=0):
    polynomial = _HEIGHTS[name] * np.polynomial.Polynomial([1, 0, -1]) ** POWERS[name]
    return np.where(np.abs(u) < 1, polynomial.deriv(derivative)(np.clip(u, -1, 1)), 0)


def kernel_sum(time, values, at, bandwidth, name="biweight", derivative=0):
    u = (np.asarray(at)[:, None] - time) / bandwidth
    return kernel(u, name, derivative) @ values / bandwidth ** (derivative + 1)


def event_probability(time, event, bandwidth, weight=1.0, name="biweight"):
    if bandwidth == 0:
        return event
    weights = kernel((time[:, None] - time) / bandwidth, name) * weight
    return weights @ event / weights.sum(axis=1)


def increments(time, event, weight=None, entry=None):
    """The distinct times, and the hazard increment at each."""
    weight = np.ones(len(time)) if weight is None else weight
    entry = np.full(len(time), -1.0) if entry is None else entry
    distinct = np.unique(time)
    deaths = [np.sum((weight * event)[time == t]) for t in distinct]
    at_risk = [np.sum(weight[(entry < t) & (t <= time)]) for t in distinct]
    return distinct, np.divide(deaths, at_risk)


def curve(estimand, time, event, at, bandwidth=None, weight=None, entry=None):
    distinct, steps = increments(time, event, weight, entry)
    if estimand == "survival":
        return np.array([np.prod(1 - steps[distinct <= t]) for t in at])
    if estimand == "cumulative_hazard":
        return np.array([np.sum(steps[distinct <= t]) for t in at])
    masses = steps if estimand == "hazard" else -np.diff(np.cumprod(1 - steps), prepend=1)
    return kernel_sum(distinct, masses, at, bandwidth)


def boundary_kernel(base, room):
    """`base` on [−1, room], times the line that gives mass 1 and mean 0."""
    m = [integrate.quad(lambda u, j=j: u**j * base(u), -1, room, points=[0])[0] for j in range(3)]
    intercept, slope = np.linalg.solve([[m[0], m[1]], [m[1], m[2]]], [1, 0])
    return lambda u: np.where((u > -1) & (u <= room), base(u) * (intercept + slope * u), 0)


def leave_one_out_error(time, event, bandwidth):
    weights = kernel((time[:, None] - time) / bandwidth) * (1 - np.eye(len(time)))
    total = weights.sum(axis=1)
    return np.sum((event - weights @ event / np.where(total > 0, total, 1)) ** 2)
