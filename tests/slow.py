"""Slow and obvious versions of the estimators, in NumPy and SciPy."""

import numpy as np
from scipy import integrate, optimize, special, stats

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


def curve(estimand, time, event, at, bandwidth=None, weight=None, entry=None, name="biweight"):
    distinct, steps = increments(time, event, weight, entry)
    if estimand == "survival":
        return np.array([np.prod(1 - steps[distinct <= t]) for t in at])
    if estimand == "cumulative_hazard":
        return np.array([np.sum(steps[distinct <= t]) for t in at])
    masses = steps if estimand == "hazard" else -np.diff(np.cumprod(1 - steps), prepend=1)
    return kernel_sum(distinct, masses, at, bandwidth, name)


def boundary_kernel(base, room):
    """`base` on [−1, room], times the line that gives mass 1 and mean 0."""
    m = [integrate.quad(lambda u, j=j: u**j * base(u), -1, room, points=[0])[0] for j in range(3)]
    intercept, slope = np.linalg.solve([[m[0], m[1]], [m[1], m[2]]], [1, 0])
    return lambda u: np.where((u > -1) & (u <= room), base(u) * (intercept + slope * u), 0)


def leave_one_out_error(time, event, bandwidth, name="biweight"):
    weights = kernel((time[:, None] - time) / bandwidth, name) * (1 - np.eye(len(time)))
    total = weights.sum(axis=1)
    return np.sum((event - weights @ event / np.where(total > 0, total, 1)) ** 2)


def corrected_curve(estimand, time, event, at, bandwidth, name):
    """A density or hazard with boundary kernels at both ends."""
    distinct, steps = increments(time, event)
    masses = steps if estimand == "hazard" else -np.diff(np.cumprod(1 - steps), prepend=1)

    def value(t):
        side, room = (
            (1, t / bandwidth) if t < bandwidth else (-1, min((time.max() - t) / bandwidth, 1))
        )
        power = POWERS[name]
        shape = boundary_kernel(lambda u: (1 + u) ** power * (room - u) ** (power - 1), room)
        return max(shape(side * (t - distinct) / bandwidth) @ masses / bandwidth, 0)

    return np.array([value(t) for t in at])


def cross_validation_pilot(time, event, name):
    lower, upper = np.quantile(time, [0.2, 0.8])
    grid = np.geomspace(min(lower, upper / 10), upper, 101)
    return min(grid, key=lambda b: leave_one_out_error(time, event, b, name))


class Plugin:
    """The plug-in selectors of docs/methods.md, by sums over a fine grid."""

    def __init__(self, time, event, name):
        self.time, self.event, self.name, self.n = time, event, name, len(time)
        self.lower, self.upper = np.quantile(time, [0.2, 0.8])
        self.step = self.upper / 20_000
        self.at = self.step * (np.arange(20_000) + 0.5)
        self.tail = (np.sum(time >= self.at[:, None], axis=1) + 1) / self.n
        self.u, self.du = np.linspace(-2, 2, 2001, retstep=True)
        self.k = kernel(self.u, name)
        self.c_k, self.d_k = np.sum(self.k**2) * self.du, np.sum(self.u**2 * self.k) * self.du

    def over_window(self, values):
        return np.sum(values[self.at > self.lower]) * self.step

    def smooths(self, values, bandwidth):
        return [kernel_sum(self.time, values, self.at, bandwidth, self.name, k) for k in range(3)]

    def estimates(self, for_p, for_h):
        """p and h with two derivatives each, and the derivative of α."""
        top, bottom = self.smooths(self.event, for_p), self.smooths(np.ones(self.n), for_p)
        inverse = 1 / np.where(bottom[0] > 1e-9, bottom[0], np.inf)
        p = [top[0] * inverse]
        p.append((top[1] - p[0] * bottom[1]) * inverse)
        p.append((top[2] - 2 * p[1] * bottom[1] - p[0] * bottom[2]) * inverse)
        h = self.smooths(np.full(self.n, 1 / self.n), for_h)
        return p, h, (p[2] * h[0] / 2 + p[1] * h[1]) / self.tail

    def step_pilots(self):
        """The step curves' two pilot bandwidths, from a logistic p and a Weibull h."""

        def deviance(line):
            logit = line[0] + line[1] * self.time
            return np.sum(np.logaddexp(0, logit) - self.event * logit)

        def derivatives(function):  # of a polynomial through nearby points
            offsets = np.linspace(-0.1, 0.1, 9)
            fitted = np.polynomial.polynomial.polyfit(
                offsets, function(np.outer(1 + offsets, self.at)), 8
            )
            return [fitted[k] * special.factorial(k) / self.at**k for k in range(5)]

        line = optimize.minimize(deviance, [0, 0]).x
        p = derivatives(lambda t: special.expit(line[0] + line[1] * t))
        h = derivatives(stats.weibull_min(*stats.weibull_min.fit(self.time, floc=0)).pdf)
        has_started = self.at > min(0.99 * self.time[self.event == 0].min(), self.lower / 2)
        shift, noise = p[2] * h[0] / 2 + p[1] * h[1], p[0] * (1 - p[0]) / self.tail**2
        bias = p[4] * h[0] + 4 * p[3] * h[1] + 5 * p[2] * h[2] + 4 * p[1] * h[3]
        bias -= 2 * p[1] * h[1] * h[2] / h[0]
        inner = [np.cumsum(has_started * x / self.tail) * self.step for x in (shift, bias)]
        c1 = self.d_k / 2 * self.over_window(inner[0] * inner[1])
        c2 = (
            np.sum(kernel(self.u, self.name, 1) ** 2) * self.du / 4 * self.over_window(noise * h[0])
        )
        d1 = self.d_k * self.over_window((1 - 2 * p[0]) * shift / self.tail**2)
        d2 = self.c_k * self.over_window(noise)
        return {
            "curvature": (c2 / (self.n * (-c1 if c1 < 0 else c1 / 1.5))) ** (1 / 5),
            "variance": (d2 / (self.n * (-2 * d1 if d1 < 0 else d1))) ** (1 / 3),
        }

    def for_steps(self, curvature, variance):
        bias = self.over_window(
            (np.cumsum(self.estimates(curvature, curvature)[2]) * self.step) ** 2
        )
        p = event_probability(self.time, self.event, variance, name=self.name)
        left = (np.sum(self.time > self.time[:, None], axis=1) + 1) / self.n
        gain = np.mean(p * (1 - p) / left**2 * (self.time > self.lower) * (self.time < self.upper))
        e_k = np.sum(self.u * self.k * (np.cumsum(self.k) - self.k / 2)) * self.du**2
        return (e_k * gain / (2 * self.n * self.d_k**2 * bias)) ** (1 / 3)

    def for_rates(self, estimand, pilots):
        """Both bandwidths, and the smoothing one without presmoothing."""
        p, h, alpha_slope = self.estimates(pilots["event_probability"], pilots["time_density"])
        if estimand == "hazard":
            rate = [h[0] / self.tail]  # of leaving, and its derivatives
            rate.append(h[1] / self.tail + rate[0] ** 2)
            rate.append((h[2] + h[1] * rate[0]) / self.tail + 2 * rate[0] * rate[1])
            curvature, shift, survival = (
                p[2] * rate[0] + 2 * p[1] * rate[1] + p[0] * rate[2],
                alpha_slope,
                1,
            )
        else:
            smooth = event_probability(
                self.time, self.event, pilots["event_probability"], name=self.name
            )
            distinct, steps = increments(self.time, smooth)
            jumps = -np.diff(np.cumprod(1 - steps), prepend=1)
            density, curvature = (
                kernel_sum(distinct, jumps, self.at, pilots["lifetime_density"], self.name, k)
                for k in (0, 2)
            )
            survival = 1 - (distinct < self.at[:, None]) @ jumps
            shift = survival * alpha_slope - density * np.cumsum(alpha_slope) * self.step
        noise, twice = (
            p[0] * h[0] * (survival / self.tail) ** 2,
            np.convolve(self.k, self.k, "same") * self.du,
        )

        def log_amise(b1, b2):
            a_k = twice @ np.interp(self.u * b1 / b2, self.u, twice) * self.du
            bias = self.d_k / 2 * (b2**2 * curvature + 2 * b1**2 * shift)
            return np.log(
                self.over_window(
                    bias**2 + noise * (self.c_k * p[0] + a_k * (1 - p[0])) / (self.n * b2)
                )
            )

        both = optimize.minimize(lambda x: log_amise(*np.exp(x)), [2, 2], method="Nelder-Mead").x
        return np.exp(both), optimize.minimize_scalar(lambda b: log_amise(0, b), bounds=(1, 50)).x


def roughness(density, lower, upper, order):
    """The integral between two times of a density's squared derivative, by differences."""
    at, step = np.linspace(lower - 0.01, upper + 0.01, 2001, retstep=True)
    inside = (at[:-order] + order * step / 2 > lower) & (at[:-order] + order * step / 2 < upper)
    return np.sum((np.diff(density(at), order) / step**order)[inside] ** 2) * step
