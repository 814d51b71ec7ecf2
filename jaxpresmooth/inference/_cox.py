"""Cox's proportional hazards model: the coefficients that maximise the partial likelihood.

The score and information are in closed form. So the same fit runs on NumPy, where a data frame
need not wait for a compiler, and a test checks them against autodiff of the likelihood.
"""

from __future__ import annotations

import math
from typing import NamedTuple, cast, get_args

import numpy as np
from jax.typing import ArrayLike

from jaxpresmooth._numerics._arguments import as_centred, as_codes, public_jit
from jaxpresmooth._numerics._arithmetic import divide, dot, root, standardised
from jaxpresmooth._numerics._arrays import Array, namespace, segment_sum, stop_gradient
from jaxpresmooth._numerics._loops import each
from jaxpresmooth._numerics._minimise import (
    has_converged,
    minimise,
    singular_power,
    singular_threshold,
)
from jaxpresmooth._options import check_option
from jaxpresmooth._storage import stored
from jaxpresmooth._variance._jackknife import jackknife_covariance
from jaxpresmooth.core._censoring import has_smoothed_events
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._sample import (
    Sample,
    check_sample,
    counts_subjects,
    in_dtype,
    in_resample,
    sorted_rows,
    tie_totals,
)
from jaxpresmooth.core._status import Status, worst_status
from jaxpresmooth.inference._likelihoods import RiskSets, Ties, by_strata, log_likelihood, risk_sets

# A Newton step is sure to lower the loss if it changes no log risk by more than this.
_SAFE_CHANGE = 0.75
# A coefficient is undetermined if more than this share of it lies where the likelihood is flat.
_UNDETERMINED = 1e-3


@stored
class Cox(NamedTuple):
    """A fit of Cox's model.

    Attributes:
        coefficients: The log hazard ratio for one unit of each covariate.
        covariance: The coefficients' covariance matrix.
        log_likelihood: The log partial likelihood at the coefficients.
        status: A `Status` code.
    """

    coefficients: Array
    covariance: Array
    log_likelihood: Array
    status: Array

    @property
    def standard_error(self) -> Array:
        """The standard error of each coefficient."""
        return root(self.covariance.diagonal(0, -2, -1))


@public_jit("ties", "robust", covariates=as_centred, strata=as_codes)
def cox(
    sample: Sample,
    covariates: ArrayLike,
    *,
    ties: Ties = "efron",
    strata: ArrayLike | None = None,
    robust: bool | None = None,
) -> Cox:
    """Fit Cox's proportional hazards model, by maximising `partial_likelihood`.

    It allows for the sample's weights, late entry, clusters and padding. With competing risks it
    models the one cause's hazard. The log risks, for `predicted_survival` and the scores, are
    `covariates @ coefficients`.

    Args:
        sample: The data, not presmoothed.
        covariates: In shape (n, p), or (n,) for one, with the rows in the order that `make_sample`
            was given. Leave out an intercept, and one indicator of each category.
        ties: "efron" or "breslow". As in R, Efron's method counts a tie's rows, whatever their
            weights.
        strata: A label for each row, in that order too. Each stratum has its own baseline.
        robust: Whether the covariance is the sandwich, over clusters if there are any. The default
            is the sandwich with clusters or sampling weights, and else the inverse information.

    Returns:
        A named tuple of the `coefficients`, their `covariance`, the `log_likelihood` and a
        `status`, which also has their `standard_error`. With `COLLINEAR` or `MONOTONE_LIKELIHOOD`,
        the coefficients that the data do not determine are finite and have huge errors, and the
        others hold. Inside `bootstrap` the undetermined ones are NaN, so that the resample fails.

    References:
        Cox (1972); R's `survival::coxph`.

    Examples:
        >>> import numpy as np
        >>> import jaxpresmooth as jps
        >>> from jaxpresmooth import core, inference
        >>> pbc = jps.datasets.pbc()
        >>> sample = core.make_sample(pbc["time"], pbc["status"] == 2)
        >>> found = inference.cox(sample, np.column_stack([pbc["age"] / 10, pbc["sex"] == "m"]))
        >>> print("{:.2f} {:.2f}".format(*found.coefficients), jps.Status(int(found.status)).name)
        0.38 0.27 OK
    """
    check_sample(sample)
    check_option("ties", ties, get_args(Ties))
    x = sorted_rows(sample, "covariates", in_dtype(sample, covariates))
    if x.ndim > 2 or not x.size:
        raise ValueError(f"covariates must be in shape (n, p), with p at least 1; got {x.shape}.")
    xp, x = namespace(x), x.reshape(len(x), -1)
    if strata is not None:
        sample, x, _ = by_strata(sample, strata, x)
    if robust is None:
        robust = sample._cluster is not None or not counts_subjects(sample)
    sample = of_cause(sample)
    events, is_smoothed = xp.sum(sample.weight * sample.event), has_smoothed_events(sample)
    sets = risk_sets(sample, ties)
    coefficients, covariance, own, is_unknown = fit_cox(sets, x.T, is_robust=robust)
    likelihood = log_likelihood(sets, dot(x - x[xp.argmax(sample.weight)][None], coefficients))
    if in_resample.value:
        coefficients = xp.where(is_unknown, xp.nan, coefficients)
    status = worst_status(
        (events == 0, Status.NO_EVENTS),
        (xp.isnan(events), Status.INVALID_SAMPLE),
        (is_smoothed & ~xp.isnan(events), Status.SMOOTHED_EVENTS),
        (~xp.all(xp.isfinite(x)), Status.INVALID_ARGUMENT),
    )
    return Cox(coefficients, covariance, likelihood, xp.where(status == 0, own, status))


def fit_cox(
    sets: RiskSets, x: Array, pattern: Array | None = None, *, is_robust: bool
) -> tuple[Array, Array, Array, Array]:
    """Cox's coefficients, their covariance, a status, and a mask of the undetermined coefficients.

    `x` is in shape (covariates, the sample's rows). On NumPy it may instead have one column for
    each distinct pattern of covariates, with `pattern` giving each row's column. That is quicker if
    many rows share a few patterns.
    """
    xp, (model, scale) = namespace(x), _model(sets, x, pattern)
    minimum = minimise(_loss, xp.zeros_like(scale), model, _slopes)
    parameters, flat, x = minimum.parameters, cast(Array, minimum.flat), model.x
    terms = _terms(model, parameters)
    covariance = singular_power(_information(model, terms), -1.0)[0] * model.per_event
    if is_robust:
        effects = dot(covariance, _score_residuals(model, terms))
        covariance = jackknife_covariance(sets.sample, effects)
    is_flat = xp.diag(flat) > _UNDETERMINED
    covariance += xp.where(is_flat[:, None] & is_flat[None], flat / singular_threshold(x), 0)

    is_lost = ~has_converged(minimum) | _compares_clipped_risks(model, terms)
    status = worst_status(
        (is_lost, Status.NOT_CONVERGED),
        (xp.trace(flat) > 0.5, Status.COLLINEAR),
        # Collinear directions stay at 0, whereas a monotone likelihood goes flat only far from 0.
        (xp.max(xp.abs(dot(dot(flat, parameters), x))) > 1, Status.MONOTONE_LIKELIHOOD),
    )
    coefficients = xp.where(xp.isnan(model.per_event + xp.sum(scale)), xp.nan, parameters / scale)
    return coefficients, covariance / xp.outer(scale, scale), status, is_flat | is_lost


class _Patterns(NamedTuple):
    """Rows pooled by their pattern of covariates, for the denominators of `RiskSets`."""

    pattern: Array  # each row's pattern, as a column of the covariates
    rows: Array  # the rows of the sample that have a denominator
    table: Array  # (patterns, denominators): each pattern's weight in each denominator


class _Model(NamedTuple):
    """What stays fixed while Cox's partial likelihood is maximised."""

    sets: RiskSets
    patterns: _Patterns | None
    x: Array  # the standardised covariates, with a column for each row or pattern
    events: Array  # the weight of the events in each column of `x`
    powers: Array  # the exponent of each denominator in the partial likelihood
    per_event: Array  # 1 over the events' total weight, which scales the Hessian to about 1
    safe_step: Array  # the length up to which a Newton step is sure to lower the loss

    def by_row(self, values: Array) -> Array:
        """Expand `values` from one for each column of `x` to one for each of the sample's rows."""
        return values if self.patterns is None else values[..., self.patterns.pattern]


def _model(sets: RiskSets, x: Array, pattern: Array | None) -> tuple[_Model, Array]:
    """The `_Model` of a fit, and the standard deviations by which it divides the covariates."""
    xp, weight, patterns, powers = namespace(x), sets.sample.weight, None, sets.weight
    events = weight * sets.sample.event
    if pattern is not None:
        rows, count = np.flatnonzero(powers), x.shape[1]
        table = np.array([sets.totals(weight * (pattern == k))[rows] for k in range(count)])
        patterns, powers = _Patterns(pattern, rows, table), powers[rows]
        weight, events = (segment_sum(values, pattern, count) for values in (weight, events))
    x, scale = standardised(x, weight)
    # The most central row is the origin of the log risks, since an outlier can drag the mean away.
    distance = xp.where(weight == 0, xp.inf, xp.sum(stop_gradient(x) ** 2, axis=0))
    x -= stop_gradient(x)[:, xp.argmin(distance), None]
    safe_step = divide(_SAFE_CHANGE, root(xp.max(xp.sum(stop_gradient(x) ** 2, axis=0))))
    return _Model(sets, patterns, x, events, powers, divide(1.0, events.sum()), safe_step), scale


class _Terms(NamedTuple):
    """The parts of Cox's score and information, at given coefficients."""

    risk: Array  # the relative risk of each row or pattern
    expected: Array  # the weight of events that the model expects of each row or pattern
    hazard: Array  # the increment of the baseline cumulative hazard at each denominator
    means: Array  # each covariate's risk-weighted mean in each denominator


def _loss(parameters: Array, model: _Model) -> Array:
    return -log_likelihood(model.sets, model.by_row(dot(parameters, model.x))) * model.per_event


def _slopes(parameters: Array, model: _Model) -> tuple[Array, Array, Array]:
    """The gradient and Hessian of `_loss`, and the longest Newton step that is sure to descend."""
    terms = _terms(model, parameters)
    gradient = dot(model.x, terms.expected - model.events) * model.per_event
    return gradient, _information(model, terms), model.safe_step


def _largest_log_risk(like: Array) -> float:
    """The bound on centred log risks within which products of two risks stay finite."""
    return math.log(np.finfo(like.dtype).max) / 2.5


def _compares_clipped_risks(model: _Model, terms: _Terms) -> Array:
    """Whether clipping the log risks may have tied a risk set's largest, and so changed the fit."""
    xp, bound = namespace(terms.risk), math.exp(_largest_log_risk(terms.risk) - 1)
    is_present = terms.expected != 0
    high, low = (xp.sum(is_present & x) for x in (terms.risk > bound, terms.risk < 1 / bound))
    # A huge baseline increment shows a risk set in which all the risks are tiny.
    return (high > 1) | ((low > 1) & xp.any(terms.hazard > bound**0.5))


def _terms(model: _Model, parameters: Array) -> _Terms:
    xp, sets, limit = namespace(parameters), model.sets, _largest_log_risk(parameters)
    risk = xp.exp(dot(parameters, model.x).clip(-limit, limit))
    moments = xp.vstack([risk, risk[None] * model.x])
    if model.patterns is None:
        totals = each(sets.totals, sets.sample.weight[None] * moments)
    else:
        totals = dot(moments, model.patterns.table)
    inverse = divide(1.0, totals[0])
    hazard = model.powers * inverse
    if model.patterns is None:
        exposure = sets.sample.weight * sets.transposed(hazard)
    else:
        exposure = dot(model.patterns.table, hazard)
    return _Terms(risk, risk * exposure, hazard, totals[1:] * inverse[None])


def _information(model: _Model, terms: _Terms) -> Array:
    """The information per event: the covariates' covariance in a risk set, averaged over events."""
    squares = dot(model.x * terms.expected[None], model.x.T)
    return (squares - dot(terms.means * model.powers[None], terms.means.T)) * model.per_event


def _score_residuals(model: _Model, terms: _Terms) -> Array:
    """The score residuals for a unit of each row's weight, in shape (covariates, rows)."""
    sets, sample, risk = model.sets, model.sets.sample, model.by_row(terms.risk)

    def at_rows(values: Array) -> Array:
        if model.patterns is None:
            return values
        return segment_sum(values, model.patterns.rows, len(risk))

    exposure, events = sets.transposed(at_rows(terms.hazard)), tie_totals(sample, sets.weight)

    def of_covariate(column: Array, means: Array) -> Array:
        column, own = model.by_row(column), tie_totals(sample, at_rows(model.powers * means))
        expected = exposure * column - sets.transposed(at_rows(terms.hazard * means))
        return sample.event * (column - divide(own, events)) - risk * expected

    return each(of_covariate, model.x, terms.means)
