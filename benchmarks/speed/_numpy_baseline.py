"""The two selectors in plain NumPy and SciPy: the baseline where R is not installed."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

BIWEIGHT = 15 / 16 * np.polynomial.Polynomial([1, 0, -1]) ** 2
ROUGHNESS, SECOND_MOMENT, CURVATURE_ROUGHNESS = 5 / 7, 1 / 7, 45 / 2


def smoother(at: np.ndarray, time: np.ndarray, bandwidth: float, order: int = 0) -> np.ndarray:
    """The matrix of a kernel sum, or of a derivative of it."""
    u = (at[:, None] - time) / bandwidth
    return np.where(abs(u) < 1, BIWEIGHT.deriv(order)(u), 0) / bandwidth ** (order + 1)


def event_probability(time: np.ndarray, event: np.ndarray, bandwidth: float) -> np.ndarray:
    """p̂ at each time."""
    weights = smoother(time, time, bandwidth)
    return weights @ event / weights.sum(1)


def jumps(p: np.ndarray, estimand: str) -> np.ndarray:
    """The jumps of Λ or F, for sorted rows."""
    increments = p / np.arange(len(p), 0, -1)
    return increments if estimand in "Hh" else -np.diff(np.cumprod(1 - increments), prepend=1)


def cross_validate(time: np.ndarray, event: np.ndarray, lower: float, upper: float) -> float:
    """The pilot bandwidth for p̂, by leave-one-out cross-validation."""

    def error(bandwidth: float) -> float:
        weights = smoother(time, time, bandwidth) * (1 - np.eye(len(time)))
        return np.sum((event - weights @ event / np.maximum(weights.sum(1), 1e-300)) ** 2)

    return min(np.geomspace(min(lower, upper / 10), upper, 101), key=error)


def mixture_pilot(time: np.ndarray, event: np.ndarray, at: np.ndarray, order: int) -> float:
    """A density pilot from a fitted mixture of three Weibulls."""

    def survival_and_density(theta: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape, scale = np.exp(theta[:3]), np.exp(theta[3:6])
        power = (t[:, None] / scale) ** shape
        parts = special.softmax(theta[6:]) * np.exp(-power)
        return parts.sum(1), (parts * power * shape).sum(1) / t

    def loss(theta: np.ndarray) -> float:
        return -np.sum(
            np.log(np.choose(event.astype(int), survival_and_density(theta, time)) + 1e-300)
        )

    start = np.r_[np.zeros(3), np.log(np.quantile(time, [0.2, 0.5, 0.8])), np.zeros(3)]
    theta = optimize.minimize(loss, start, bounds=[(-2, 2)] * 3 + [(-9, 9)] * 6).x
    step, n = at[1] - at[0], len(time)
    rough = np.sum((np.diff(survival_and_density(theta, at)[1], order) / step**order) ** 2) * step
    inflation = (1 - np.cumsum(jumps(event, "f"))) * n / np.arange(n, 0, -1)
    variance = np.mean(inflation**2 * event * (time > at[0]) * (time < at[-1]))
    constant = CURVATURE_ROUGHNESS / SECOND_MOMENT if order == 3 else ROUGHNESS / SECOND_MOMENT**2
    return (constant * variance / (n * rough)) ** (1 / (2 * order + 1))


def bootstrap(time: np.ndarray, event: np.ndarray, estimand: str, resamples: int) -> int:
    """The flat index of the bootstrap's choice on R's grid. The rows must be sorted."""
    rng, at = np.random.default_rng(0), np.linspace(*np.quantile(time, [0.2, 0.8]), 100)
    grid = np.geomspace(np.ptp(time) / 10, np.ptp(time), 21)
    p = event_probability(time, event, cross_validate(time, event, at[0], at[-1]))

    def matrices(t: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
        if estimand in "SH":
            return (t <= at[:, None])[None]
        return np.stack([smoother(at, t, bandwidth) for bandwidth in bandwidths])

    pilot = 0.0 if estimand in "SH" else mixture_pilot(time, event, at, 2)
    truth, total = matrices(time, np.array([pilot])) @ jumps(p, estimand), 0.0
    for _ in range(resamples):
        rows = np.sort(rng.integers(len(time), size=len(time)))
        t, drawn = time[rows], rng.random(len(time)) < p[rows]
        masses = np.stack([jumps(event_probability(t, drawn, b), estimand) for b in grid], axis=1)
        total += np.sum((matrices(t, grid) @ masses - truth[..., None]) ** 2, axis=1)
    return int(np.argmin(total))


def plugin(time: np.ndarray, event: np.ndarray, estimand: str) -> np.ndarray:
    """The plug-in's two bandwidths for the density or hazard. The rows must be sorted."""
    n, (lower, upper) = len(time), np.quantile(time, [0.2, 0.8])
    window, (at, step) = np.linspace(lower, upper, 100), np.linspace(0, upper, 200, retstep=True)
    for_p = cross_validate(time, event, lower, upper)
    weights = smoother(at, time, for_p)
    p = weights @ event / np.maximum(weights.sum(1), 1e-300)
    h = smoother(at, time, mixture_pilot(time, np.ones(n), window, 3)).mean(1)
    tail = (n + 1 - np.searchsorted(time, at)) / n

    def slope(values: np.ndarray) -> np.ndarray:
        return np.gradient(values, step)

    alpha = np.cumsum((slope(slope(p)) * h / 2 + slope(p) * slope(h)) / tail) * step
    if estimand == "h":
        smooth_tail = 1 - np.cumsum(h) * step
        curvature, scale = slope(slope(p * h / smooth_tail)), np.ones_like(at)
    else:
        masses = jumps(event_probability(time, event, for_p), "f")
        curvature = smoother(at, time, mixture_pilot(time, event, window, 3), 2) @ masses
        scale = 1 - (time <= at[:, None]) @ masses
    amise = _amise(
        n, step * (at > lower), curvature, 2 * slope(scale * alpha), p, p * h * (scale / tail) ** 2
    )
    return np.exp(optimize.minimize(amise, np.log([for_p, for_p]), method="Nelder-Mead").x)


def _amise(
    n: int,
    width: np.ndarray,
    curvature: np.ndarray,
    shift: np.ndarray,
    p: np.ndarray,
    variance: np.ndarray,
) -> Callable[[np.ndarray], float]:
    u, step = np.linspace(-2, 2, 201, retstep=True)
    twice = smoother(u, u, 1.0) @ smoother(u, np.zeros(1), 1.0)[:, 0] * step

    def log_amise(logs: np.ndarray) -> float:
        b1, b2 = np.exp(logs)
        combined = twice @ np.interp(u * b1 / b2, u, twice) * step
        bias = SECOND_MOMENT / 2 * (b2**2 * curvature + b1**2 * shift)
        return np.log(
            width @ (bias**2 + variance * (p * ROUGHNESS + (1 - p) * combined) / (n * b2))
        )

    return log_amise
