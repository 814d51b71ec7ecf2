"""Weighting groups by a fitted propensity: the fit, its overlap, and the balance that it brings."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxpresmooth._display._text import Label, label_text, number
from jaxpresmooth._numerics._arithmetic import divide, standardised
from jaxpresmooth._storage import Stored
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis.fitting._control import check_numbers
from jaxpresmooth.analysis.input._covariates import MOST_TERMS, Design
from jaxpresmooth.analysis.input._dataset import Dataset, numbered_groups
from jaxpresmooth.analysis.input._observations import Observations
from jaxpresmooth.inference._propensity import Assignment, Propensity

# A group overlaps poorly with the rest if 2% of all subjects are 20 times less likely than average
# to be in it, or if 5 subjects have practically no chance of being in it.
_MANY_UNLIKELY, _TIMES_LESS_LIKELY = 0.02, 20
_MANY_EXCLUDED, _NO_CHANCE = 5, 1e-6
# A standardised difference that is still this large after weighting gets a warning.
_UNBALANCED = 0.25


@dataclasses.dataclass(frozen=True, eq=False)
class Balance(Stored):
    """Each group's mean of each covariate term, before and after weighting by the propensity."""

    terms: tuple[str, ...]
    means: np.ndarray  # in shape (2, groups, terms): before weighting, then after
    spread: np.ndarray  # of each term: the root of the groups' mean variance before weighting

    @property
    def differences(self) -> np.ndarray:
        """In shape (2, terms): the groups' largest standardised gap, before and after weighting."""
        gap = np.ptp(self.means, axis=1)
        # A term that is constant within each group has a spread of rounding error alone.
        spread = np.where(self.spread > 1e-9 * gap, self.spread, 0)
        return np.asarray(divide(gap, spread, np.where(gap > 0, np.inf, 0)))


def with_propensity(dataset: Dataset) -> tuple[Dataset, Balance | None]:
    """The data set with inverse-propensity weights, and their balance (None without `adjust=`)."""
    rows, design = dataset.observations, dataset.design
    if design is None:
        return dataset, None
    labels, group, _ = numbered_groups(dataset)
    size = (len(labels) - 1) * (design.is_free.sum() + 1)
    if size > 2 * MOST_TERMS:
        raise ValueError(
            f"The propensity of {len(labels):,} groups would have {size:,} coefficients, and more "
            f"than {2 * MOST_TERMS:,} are refused. Use fewer groups, or fewer columns in adjust."
        )
    check_numbers(5 * size * len(group), "fewer groups, or fewer columns in adjust")
    order = np.argsort(rows.row)
    weight = (rows.full_weight * _first_rows(rows, group, design))[order]
    with on_numpy():
        x = standardised(design.x[design.is_free][:, order], rows.full_weight[order])[0]
        members = 1.0 * (np.arange(len(labels))[:, None] == group[order])
        assignment = Assignment(members, np.vstack([np.ones(len(order)), x]), weight)
        coefficients = np.asarray(assignment.fitted(np.zeros(size)))
    unit = np.unique(rows.units[order], return_inverse=True)[1]
    is_own_unit = rows.independent_units is None
    copies = rows.frequencies[order].clip(1) if is_own_unit else np.ones(unit.max() + 1)
    model = Propensity(assignment, coefficients, rows.row[order], unit, copies, design.names)
    subjects = (weight > 0) * rows.frequencies[order].clip(1)
    balance = Balance(tuple(design.terms), *model.means(design.x[:, order]))
    concerns = _poor_overlap(model, design, labels, subjects) or _imbalance(balance, design)
    warn(*concerns)
    source = dataclasses.replace(dataset.source, notes=dataset.source.notes + concerns)
    rows = dataclasses.replace(rows, propensity=model)
    return dataclasses.replace(dataset, observations=rows, source=source), balance


def _first_rows(rows: Observations, group: np.ndarray, design: Design) -> np.ndarray:
    """A mask of each subject's first row. Raises if a subject's group or covariates change."""
    earlier, later = rows.successive_rows()
    changes = np.vstack(
        [group[earlier] != group[later], design.x[:, earlier] != design.x[:, later]]
    )
    for term, pair in np.argwhere(changes)[:1]:
        column = f"adjust ({design.columns[term - 1]!r})" if term else "by"
        raise ValueError(
            f"{column} changes within a subject, in rows {rows.row[earlier[pair]]} and "
            f"{rows.row[later[pair]]}. A propensity needs each subject's values at its start. For "
            "values that change, use hazard_ratio."
        )
    return np.bincount(later, minlength=len(group)) == 0


def _poor_overlap(
    model: Propensity, design: Design, labels: Sequence[Label], subjects: np.ndarray
) -> tuple[str, ...]:
    """A warning that names a covariate, if some subjects could hardly be in one of the groups."""
    members, x, weight = model.assignment
    chances, share = np.exp(model.assignment.log_chances(model.coefficients)), weight / weight.sum()
    is_unlikely = _TIMES_LESS_LIKELY * chances < (members @ share)[:, None]
    is_poor = is_unlikely @ share >= _MANY_UNLIKELY
    is_poor |= (chances < _NO_CHANCE) @ subjects >= _MANY_EXCLUDED
    if not is_poor.any():
        return ()
    group = int(np.argmax(is_poor * (is_unlikely @ share)))
    # Blame the column that most lowers the unlikely subjects' log odds of being in the group.
    slopes = np.pad(model.coefficients.reshape(-1, len(x)), ((1, 0), (0, 0)))
    effects = (slopes[group] - slopes.mean(axis=0))[1:] * (x[1:] @ (is_unlikely[group] * share))
    columns = np.array(design.columns)[design.is_free]
    cause = min(design.names, key=lambda name: effects[columns == name].sum())
    count, label = number(is_unlikely[group] @ subjects), label_text(labels[group])
    return (
        f"The groups overlap poorly, most of all in {cause!r}: group {label} has next to nobody "
        f"like {count} of the subjects ({is_unlikely[group] @ share:.0%}). So its curve cannot "
        "stand for them, and the limits may be too narrow. Keep only the subjects who could be in "
        "any group, or merge rare categories.",
    )


def _imbalance(balance: Balance, design: Design) -> tuple[str, ...]:
    """A warning, if the weighted groups still differ much in some covariate term."""
    after = balance.differences[1]
    return (
        f"After weighting, the groups still differ in {design.columns[after.argmax()]!r} by "
        f"{after.max():.2f} standard deviations. Either they overlap poorly, or the log odds of a "
        "group are not linear in the columns. See balance(), and try logarithms or categories.",
    ) * bool(after.max() > _UNBALANCED)
