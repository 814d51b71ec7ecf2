"""Standardised log time, on which a Weibull has a location and a slope of order 1."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpresmooth._numerics import divide, mean_and_spread
from jaxpresmooth.core._internal import LifeTable


class LogScale(NamedTuple):
    """The map from a binned sample's times to standardised log times. Time 0 counts as `floor`."""

    shift: Array
    floor: Array
    mean: Array
    spread: Array

    def __call__(self, time: Array) -> Array:
        """The standardised log of each time, whether or not it is 0."""
        return self.of_positive(jnp.where(time + self.shift > 0, time, self.floor))

    def of_positive(self, time: Array) -> Array:
        """The standardised log of times that are known to be after 0."""
        is_shifted = self.shift > 0
        near_shift = jnp.log1p(divide(time, self.shift))
        logs = jnp.where(is_shifted, near_shift, jnp.log(jnp.where(is_shifted, 1, time)))
        return (logs - self.mean) / self.spread

    def slope(self, time: Array) -> Array:
        """The map's derivative, which turns a density of it into a density of time."""
        return 1 / ((time + self.shift) * self.spread)


def log_scale(table: LifeTable, shift: Array) -> LogScale:
    """The scale on which the table's log times have mean 0 and variance 1."""
    positive = (table.time > 0) & (table.weight != 0)
    floor = jnp.min(jnp.where(positive, table.time, 1 + table.time[-1])) / 2
    plain = LogScale(shift, floor, jnp.zeros_like(shift), jnp.ones_like(shift))
    return LogScale(shift, floor, *mean_and_spread(plain(table.time), table.weight))


def weibull_log_survival(y: Array, location: Array, log_slope: Array) -> Array:
    """log S at standardised log time y."""
    return -jnp.exp(_exponent(y, location, log_slope))


def weibull_log_hazard(y: Array, location: Array, log_slope: Array) -> Array:
    """The logarithm of the hazard per unit of standardised log time."""
    return log_slope + _exponent(y, location, log_slope)


def _exponent(y: Array, location: Array, log_slope: Array) -> Array:
    # Past the cap S is 0 in any precision, and exp would overflow in its derivatives.
    exponent = jnp.exp(log_slope) * (y - location)
    return jnp.where(exponent < 20, exponent, 20)
