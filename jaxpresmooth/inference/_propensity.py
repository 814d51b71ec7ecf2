"""Each row's chance of being in each group, given its covariates: a multinomial logistic model."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxpresmooth._numerics._arithmetic import divide, dot, root
from jaxpresmooth._numerics._arrays import Array, namespace, special, stop_gradient
from jaxpresmooth._numerics._minimise import minimise, singular_power
from jaxpresmooth._storage import Stored, stored
from jaxpresmooth._variance._jackknife import sum_by_cluster

# A Newton step is sure to lower the loss if it changes no log odds by more than this.
_SAFE_CHANGE = 0.5


@stored
class Assignment(NamedTuple):
    """Which group each row is in, and the covariates that may explain that.

    Attributes:
        members: In shape (groups, rows): 1 in a row's own group, and otherwise 0.
        x: In shape (terms, rows): a constant, and the standardised covariates.
        weight: Each row's weight in the fit; 0 for all but a subject's first row.
    """

    members: Array
    x: Array
    weight: Array

    def log_chances(self, coefficients: Array) -> Array:
        """The log probabilities (groups, rows). `coefficients` give log odds against group 0."""
        log_odds = dot(coefficients.reshape(-1, len(self.x)), self.x)
        log_odds = namespace(log_odds).pad(log_odds, ((1, 0), (0, 0)))
        return log_odds - special(log_odds).logsumexp(log_odds, axis=0, keepdims=True)

    def log_own_chance(self, coefficients: Array) -> Array:
        """Each row's log chance of the group that it is in."""
        return (self.members * self.log_chances(coefficients)).sum(axis=0)

    def scores(self, coefficients: Array) -> Array:
        """The derivatives of `log_own_chance`, with a row for each coefficient."""
        chances = namespace(self.x).exp(self.log_chances(coefficients))
        return _for_coefficients(self.members - chances, self.x)

    def fitted(self, start: Array) -> Array:
        """The maximum likelihood coefficients, from `start`. Infinite ones come out just large."""
        shares = divide(self.weight, self.weight.sum())
        return minimise(_loss, start, self._replace(weight=shares), _slopes).parameters

    def weight_factors(self, coefficients: Array, counts: Array) -> Array:
        """Each row's inverse propensity weight after a refit, over its weight at `coefficients`.

        The refit is to a resample that holds each row `counts` times.
        """
        xp, new = namespace(counts), self._replace(weight=self.weight * counts).fitted(coefficients)
        change = self.log_own_chance(coefficients) - self.log_own_chance(new)
        return xp.exp(xp.where(counts > 0, change, 0))


def _for_coefficients(of_groups: Array, x: Array) -> Array:
    """Every row of `of_groups` but the first, times every row of `x`: one for each coefficient."""
    return (of_groups[1:, None] * x[None]).reshape(-1, x.shape[1])


def _loss(coefficients: Array, rows: Assignment) -> Array:
    return -dot(rows.weight, rows.log_own_chance(coefficients))


def _slopes(coefficients: Array, rows: Assignment) -> tuple[Array, Array, Array]:
    """The gradient and Hessian of `_loss`, and the longest Newton step that is sure to descend."""
    xp = namespace(coefficients)
    expected = _for_coefficients(xp.exp(rows.log_chances(coefficients)), rows.x)
    weighted, group = expected * rows.weight[None], xp.arange(len(expected)) // len(rows.x)
    own = xp.tile(dot(weighted, rows.x.T), (1, len(rows.members) - 1))
    hessian = xp.where(group[:, None] == group[None], own, 0) - dot(weighted, expected.T)
    gradient = dot(expected - _for_coefficients(rows.members, rows.x), rows.weight)
    return gradient, hessian, _SAFE_CHANGE / root(xp.sum(stop_gradient(rows.x) ** 2, 0).max())


@dataclasses.dataclass(frozen=True, eq=False)
class Propensity(Stored):
    """A fitted propensity model, on NumPy: its weights, and its part in any curve's error.

    Attributes:
        assignment: The rows of all groups.
        coefficients: The fitted coefficients, as `Assignment.log_chances` takes them.
        row: Each row's position in the input, in ascending order.
        unit: Each row's independent unit, such as its subject or cluster, numbered from 0.
        copies: How many times each unit counts, under frequency weights.
        names: The names of the covariates' columns.
    """

    assignment: Assignment
    coefficients: np.ndarray
    row: np.ndarray
    unit: np.ndarray
    copies: np.ndarray
    names: tuple[str, ...]

    @functools.cached_property
    def weights(self) -> Array:
        """Each row's stabilised inverse propensity weight: P(its group)/P(its group | x)."""
        members, _, weight = self.assignment
        shares = members @ weight / weight.sum()
        return shares @ members / np.exp(self.assignment.log_own_chance(self.coefficients))

    def weights_of(self, row: np.ndarray) -> np.ndarray:
        """The `weights` of the rows whose positions in the input are `row`."""
        return np.asarray(self.weights[self.place(row)])

    def place(self, row: np.ndarray) -> np.ndarray:
        """The model's indices of the rows whose positions in the input are `row`."""
        return np.searchsorted(self.row, row)

    def means(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups' means of each row of `x`, and the root of their mean variance of it.

        The means have shape (2, groups, terms): before weighting by the propensity, then after.
        The variances are those before weighting.
        """
        members, _, weight = self.assignment
        before, after = (
            shares / shares.sum(axis=1, keepdims=True)
            for shares in (members * weight, members * weight * self.weights)
        )
        means = np.stack([before @ x.T, after @ x.T])
        variances = before @ ((x - means[0].T @ members) ** 2).T
        return means, np.sqrt(variances.mean(axis=0))

    def errors(self, row: np.ndarray, effects: Array) -> tuple[Array, Array]:
        """Each unit's influence on some estimates: with the propensity known, and with it fitted.

        `effects` has a row for each estimate, of its derivatives in the log weights of the input
        rows `row`. Each result is (estimates, units), and a row's squares sum to its variance.
        """
        place = self.place(row)
        known = self._by_unit(self.unit[place], effects)
        # The correction is subtracted because a row's weight falls as its own propensity rises.
        return known, known - effects @ self._scores[:, place].T @ self._influence

    @functools.cached_property
    def _scores(self) -> Array:
        return self.assignment.scores(self.coefficients)

    @functools.cached_property
    def _influence(self) -> Array:
        """Each independent unit's influence on the coefficients, in shape (coefficients, units)."""
        rows = self.assignment._replace(
            weight=self.assignment.weight / self.assignment.weight.sum()
        )
        inverse = singular_power(_slopes(self.coefficients, rows)[1], -1.0)[0]
        return inverse @ self._by_unit(self.unit, self._scores * rows.weight)

    def _by_unit(self, unit: np.ndarray, values: Array) -> Array:
        """Each unit's total of `values`, over √copies so that its square sums over the copies."""
        totals = sum_by_cluster(unit, values)
        return np.pad(totals, ((0, 0), (0, len(self.copies) - totals.shape[1]))) / self.copies**0.5
