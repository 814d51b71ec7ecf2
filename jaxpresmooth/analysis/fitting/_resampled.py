"""Bootstrap draws of a `Curve` or of a contrast of two, and the limits that follow from them."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Literal, TypedDict, cast, get_args

import jax
import numpy as np

from jaxpresmooth import core
from jaxpresmooth._display._text import Floats
from jaxpresmooth._methods._fitted import RESAMPLES, SummaryKind, fit
from jaxpresmooth._numerics._arithmetic import divide
from jaxpresmooth._numerics._arrays import Array, PyTree
from jaxpresmooth._options import check_option, check_resamples
from jaxpresmooth._progress import showing_progress
from jaxpresmooth._storage import Stored
from jaxpresmooth._variance._jackknife import without_clusters
from jaxpresmooth._warnings import warn
from jaxpresmooth.analysis._host import compiled_work, on_numpy, pad
from jaxpresmooth.analysis.fitting._control import MAX_RESAMPLES, check_numbers
from jaxpresmooth.analysis.fitting._curve import Curve
from jaxpresmooth.analysis.fitting._selection import Selector
from jaxpresmooth.analysis.input._values import read_seed
from jaxpresmooth.core._presmoother_kinds import PresmootherName
from jaxpresmooth.core._resampling import Scheme, make_plan
from jaxpresmooth.core._sample import (
    untied_sample,
    with_fixed_subjects,
    with_scaled_subjects,
    with_weight,
)
from jaxpresmooth.inference._bootstrap import run_bootstrap
from jaxpresmooth.inference._draws import (
    NO_VARIATION,
    Bootstrap,
    LimitMethod,
    contrast_draws,
    failure_warning,
    recentred,
)

ErrorMethod = Literal["analytic", "bootstrap", "percentile", "bca"]


class ResamplingOptions(TypedDict, total=False):
    """The keywords that choose between a formula and the bootstrap."""

    method: ErrorMethod
    resamples: int
    seed: int | None
    reselect: bool


@dataclasses.dataclass(frozen=True)
class Resampling(Stored):
    """The checked `ResamplingOptions`. `Fit.interval` describes each field."""

    method: ErrorMethod = "analytic"
    resamples: int = RESAMPLES
    seed: int | None = None
    reselect: bool = False

    def __post_init__(self) -> None:
        check_option("method", self.method, get_args(ErrorMethod))
        check_resamples(self.resamples, most=MAX_RESAMPLES)
        if self.seed is not None:
            read_seed(self.seed)
        if self.reselect and self.method == "analytic":
            raise ValueError("reselect=True needs method='bootstrap', 'percentile' or 'bca'.")

    @property
    def from_quantiles(self) -> LimitMethod | None:
        """`method`, if it takes limits from quantiles of the draws; otherwise None."""
        return self.method if self.method in ("percentile", "bca") else None

    def key(self, curve: Curve) -> Array:
        """The random key, from `seed` or else from the curve's own seed."""
        with jax.core.eval_context(), jax.enable_x64(True):
            return jax.random.key(curve.seed if self.seed is None else self.seed)

    def chooses_smoothness(self, curve: Curve, kind: SummaryKind) -> bool:
        """Whether each resample of a density or hazard chooses its own smoothness."""
        is_rate = kind.is_of_curve and not curve.settings.is_step
        return is_rate and (self.reselect or curve.estimator._adapts)


BY_FORMULA = Resampling()


def curve_draws(curve: Curve, kind: SummaryKind, at: np.ndarray, how: Resampling) -> Bootstrap:
    """The bootstrap of a curve's summary. The latest is cached, as a contrast asks for it again."""
    job = kind, at.shape, at.tobytes(), how.resamples, how.seed, how.reselect
    if job not in curve.recent_draws:
        curve.recent_draws.clear()
        curve.recent_draws[job] = _draws(curve, kind, at, how)
    return curve.recent_draws[job]


def _draws(curve: Curve, kind: SummaryKind, at: np.ndarray, how: Resampling) -> Bootstrap:
    if curve.observations.propensity is None:
        found = _drawn_alone(curve, kind, at, how)
    else:
        found = _drawn_together([curve], lambda value: value, kind, at, how)
    warn(*failures(found))
    return found


def _drawn_alone(curve: Curve, kind: SummaryKind, at: np.ndarray, how: Resampling) -> Bootstrap:
    """The bootstrap of a curve without a propensity, from resamples of its own rows alone."""
    rows, sample = curve.observations, _with_units(curve)
    scheme: Scheme = "cases"
    # The duplicated times of a case resample would make it choose too little smoothing.
    if (
        how.chooses_smoothness(curve, kind)
        and not rows.is_dependent
        and np.all(rows.frequencies <= 1)
    ):
        sample, scheme = without_clusters(sample), "smoothed"
    statistic = functools.partial(_statistic, kind, _selector(curve, how))
    further = curve.estimator, _points(curve, kind, at)
    found = _run(statistic, sample, scheme, further, how, curve, at)
    # The "smoothed" scheme's jitter adds a bias that the estimate lacks, so recentre its draws.
    with on_numpy():
        return recentred(found) if scheme == "smoothed" else found


def paired_draws(
    curves: tuple[Curve, Curve],
    kind: SummaryKind,
    at: np.ndarray,
    how: Resampling,
    *,
    is_ratio: bool,
) -> Bootstrap:
    """The bootstrap of a difference or ratio. Shared clusters or a propensity are drawn jointly."""
    if share_clusters(*curves) or curves[0].observations.propensity is not None:
        return _drawn_together(
            curves, operator.truediv if is_ratio else operator.sub, kind, at, how
        )
    with on_numpy():
        return contrast_draws(*(curve_draws(x, kind, at, how) for x in curves), is_ratio=is_ratio)


def _drawn_together(
    curves: Sequence[Curve],
    combine: Callable[..., Array],
    kind: SummaryKind,
    at: np.ndarray,
    how: Resampling,
) -> Bootstrap:
    """The bootstrap of `combine(*estimates)`, from one resample of units for all the `curves`.

    A unit is a cluster, a subject or a row. With a propensity, the units of all groups are
    resampled, and the propensity is fitted again to each resample.
    """
    model, groups = curves[0].observations.propensity, []
    statistics = [functools.partial(_statistic, kind, _selector(curve, how)) for curve in curves]
    for curve in curves:
        rows, place, unit = curve.observations, None, curve.observations.padded_units
        if model is not None:
            place = np.pad(model.place(rows.row), (0, len(unit) - len(rows.row)))
            unit = model.unit[place]
        with on_numpy():
            sample = with_fixed_subjects(curve.sample)
        groups.append((sample, unit, place, curve.estimator, _points(curve, kind, at)))

    def statistic(drawn: core.Sample, copies: Array, groups: PyTree, fitted: PyTree) -> Array:
        counts, values, change = divide(drawn.weight, copies), [], None
        if fitted is not None:
            assignment, coefficients, unit_of_row = fitted
            change = assignment.weight_factors(coefficients, counts[unit_of_row])
        for one, (rows, unit, place, *rest) in zip(statistics, groups, strict=True):
            rows = with_weight(rows, rows.weight * counts[unit])
            values.append(
                one(rows if change is None else with_scaled_subjects(rows, change[place]), *rest)
            )
        return combine(*values)

    if model is None:
        copies = pad(np.bincount(np.concatenate([x.observations.units for x in curves])) > 0, 0)
    else:
        copies = pad(model.copies, 0)
    with on_numpy():
        units = untied_sample(np.arange(len(copies), dtype=float), 0 * copies, copies, None)
    fitted = model and (model.assignment, model.coefficients, model.unit)
    return _run(statistic, units, "cases", (copies, groups, fitted), how, curves[0], at)


def _run(
    statistic: Callable[..., Array],
    sample: core.Sample,
    scheme: Scheme,
    further: tuple[PyTree, ...],
    how: Resampling,
    curve: Curve,
    at: np.ndarray,
) -> Bootstrap:
    """The bootstrap of `statistic(resample, *further)`, as NumPy arrays ending in `at`'s shape."""
    check_numbers(6 * how.resamples * at.size, "fewer resamples or times")
    shows = curve.control is None or curve.control.progress
    # `disable_jit(False)` compiles the bootstrap even if the caller is inside `on_numpy`.
    with showing_progress(shows), compiled_work("Resampling"), jax.disable_jit(False):
        # Folding in the first row gives groups independent resamples, and gives the causes of one
        # group, which share their rows, the same ones.
        key = jax.random.fold_in(how.key(curve), int(curve.observations.row.min()))
        plan = make_plan(sample, scheme, None, None)
        found = run_bootstrap(key, statistic, plan, (), further, how.resamples)
        return jax.tree.map(
            lambda x: np.asarray(x)[..., : at.size].reshape(x.shape[:-1] + at.shape), found
        )


def failures(found: Bootstrap, is_used: np.ndarray | bool = True) -> tuple[str, ...]:
    """A warning, if resamples gave NaN at a point that `is_used`, unless all is NaN there."""
    is_failed = np.isnan(found.values)
    is_failed &= is_used & ~(np.isnan(found.estimate) & is_failed.all(axis=0))
    return failure_warning(int(is_failed.sum(axis=0).max(initial=0)), len(is_failed))


def without_variation(is_closed: bool | np.bool_, how: Resampling) -> tuple[str, ...]:
    """A warning, if bootstrap limits have zero width, which `is_closed` says."""
    message = f"{NO_VARIATION} The default method's analytic limits allow for that."
    return (message,) * bool(is_closed and how.method != "analytic")


def _with_units(curve: Curve) -> core.Sample:
    """The curve's sample with any subject numbers restored, so their rows are drawn together."""
    return dataclasses.replace(curve.sample, _cluster=curve.observations.sample._cluster)


def _points(curve: Curve, kind: SummaryKind, at: np.ndarray) -> np.ndarray:
    """`at` as a vector, padded to a power of two so that few programs are compiled."""
    points = (curve.with_tie_tolerance(at) if kind.is_of_curve else at).ravel()
    return pad(points, points[0] if at.size else 0, 1 << max(at.size - 1, 0).bit_length())


def _selector(curve: Curve, how: Resampling) -> Selector | None:
    """The selector to run on each resample; None without `reselect`, or for the default method."""
    if not how.reselect or curve.estimator._adapts:
        return None
    name, settings = curve.bandwidth.selector, curve.settings
    if name not in ("plugin", "bootstrap") or curve.control is None:
        raise ValueError(
            "reselect=True needs a fit that this release made with bandwidth='plugin' or "
            f"'bootstrap'; this one's selector is {name!r}."
        )
    is_composite = settings.presmoother.has_subdensities or settings.presmoother.hazard is not None
    if is_composite or settings.has_causes or np.isnan(curve.observations.event).any():
        raise ValueError(
            "reselect=True is not supported with competing risks, unknown events or "
            "presmoothing='product'. Leave it out to keep the fit's bandwidths."
        )
    return Selector(
        "plugin" if name == "plugin" else "bootstrap", settings, curve.control, curve.seed
    )


def _statistic(
    kind: SummaryKind,
    selector: Selector | None,
    rows: core.Sample,
    estimator: core.Estimator,
    at: Array,
) -> Array:
    """The summary `kind` of one resample at `at`. Any `selector` chooses new bandwidths first."""
    if selector is not None:
        chosen = selector.traceable(without_clusters(rows))
        estimator = dataclasses.replace(estimator, smoothing=chosen.smoothing)
        if selector.settings.presmoother.has_bandwidth:  # even if the fit's own choice was 0
            name = cast(PresmootherName, selector.settings.presmoother.name)
            estimator = dataclasses.replace(
                estimator, presmoothing=chosen.presmoothing, presmoother=name
            )
    return kind.value(fit(estimator, rows), at)


def limits_from_draws(
    found: Bootstrap, level: float, how: Resampling, *, is_band: bool = False
) -> tuple[Floats, Floats, Floats, Floats]:
    """(estimate, lower, upper, standard error). The limits are percentile, or BCa if asked."""
    with on_numpy():
        limits = (found.band if is_band else found.interval)(
            level, how.from_quantiles or "percentile"
        )
        value, lower, upper, error = (
            np.array(x)[()] for x in (found.estimate, *limits, found.standard_error)
        )
    return value, lower, upper, error


def share_clusters(first: Curve, second: Curve) -> bool:
    """Whether some cluster or subject has rows in both curves. Raises if they share a row."""
    ours, theirs = first.observations, second.observations
    refuse_shared_rows(ours.row, theirs.row)
    if ours.independent_units is None:
        return False
    return bool(np.isin(ours.units, theirs.units).any())


def refuse_shared_rows(first: np.ndarray, second: np.ndarray) -> None:
    """Raise if two estimates share input rows, as two causes or two covariate windows can."""
    if np.isin(first, second).any():
        raise ValueError("A contrast is not supported between estimates that share their subjects.")
