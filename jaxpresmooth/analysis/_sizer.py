"""The entry point for SiZer maps."""

from typing import Any

import jax
import numpy as np

from jaxpresmooth import inference
from jaxpresmooth._options import check_count, check_option
from jaxpresmooth.analysis._arguments import numbers_in, positive_numbers
from jaxpresmooth.analysis._concerns import thin_risk_set
from jaxpresmooth.analysis._control import Control, read_control
from jaxpresmooth.analysis._dataset import read_dataset, without_unknown_events
from jaxpresmooth.analysis._device import to_sample
from jaxpresmooth.analysis._memory import check_numbers
from jaxpresmooth.analysis._observations import Observations
from jaxpresmooth.analysis._sizer_result import Sizer
from jaxpresmooth.analysis._warnings import warn
from jaxpresmooth.core._curves import as_estimand
from jaxpresmooth.inference._sizer import SMOOTHERS, THRESHOLDS

_ALL_SPARSE = "No window holds five events, so the whole map is sparse. It needs more events."


def sizer(
    time: Any,
    event: Any = None,
    data: Any = None,
    *,
    estimand: str = "hazard",
    smoother: str = "local_linear",
    threshold: str = "auto",
    alpha: float = 0.05,
    bandwidths: Any = None,
    points: int = 401,
    time_range: Any = None,
    weight: Any = None,
    weight_kind: str = "auto",
    entry: Any = None,
    start: Any = None,
    event_value: Any = None,
    missing: str = "raise",
    control: Control | None = None,
) -> Sizer:
    """Map where the hazard or density significantly rises and falls, at every bandwidth.

    The columns, `start`, `event_value` and `control` are as in `presmooth`.

    Args:
        estimand: "hazard" or "density".
        smoother: "local_linear", which is right at the edges; or "kernel", the paper's.
        threshold: Where the chance of any false colour is held to `alpha`: over the whole "map",
            in each "row", in each row by the paper's independent "blocks", or "pointwise".
            "auto" is "map", or "blocks" with the paper's smoother.
        alpha: That chance.
        bandwidths: Standard deviations of the Gaussian kernel; by default 41, log-spaced from two
            steps of the grid to its length.
        points: Of the grid of times.
        time_range: The grid's ends; by default from 0, or the first entry, to the last time.
            Events outside it are not used.
        missing: What to do with a missing event: "raise" or "drop".

    >>> import jaxpresmooth as jps
    >>> jps.sizer("time", "event", jps.datasets.stanford_heart()).sign.shape
    (41, 401)
    """
    estimand, control = as_estimand(estimand), read_control(control)
    options = _read_options(smoother, threshold, alpha, bandwidths, points)
    dataset = read_dataset(
        data,
        {"time": time, "event": event, "weight": weight, "entry": entry},
        {},
        start=start,
        event_value=event_value,
        missing=without_unknown_events(missing, "sizer"),
        weight_kind=weight_kind,
        can_use_unknown=False,
        tie_tolerance=control.tie_tolerance,
    )
    rows, warnings = dataset.observations, dataset.source.notes
    with jax.enable_x64(True):
        found = inference.sizer(
            to_sample(rows), estimand, time_range=_read_range(time_range, rows), **options
        )
    arrays: dict[str, Any] = {name: np.array(values) for name, values in found._asdict().items()}
    concerns = thin_risk_set(rows) + (_ALL_SPARSE,) * bool(arrays["sparse"].all())
    for concern in concerns:
        warn(concern)
    settings = {name: options[name] for name in ("smoother", "threshold", "alpha")}
    return Sizer(
        **arrays, **settings, estimand=estimand, warnings=warnings + concerns,
        _observations=rows, _source=dataset.source, _control=control,
    )  # fmt: skip


def _read_options(
    smoother: str, threshold: str, alpha: Any, bandwidths: Any, points: int
) -> dict[str, Any]:
    check_option("smoother", smoother, SMOOTHERS)
    if check_option("threshold", threshold, ("auto", *THRESHOLDS)) == "auto":
        threshold = "blocks" if smoother == "kernel" else "map"
    (alpha,) = numbers_in("alpha", alpha, 1)
    if not 0 < alpha <= 0.5:
        raise ValueError(f"alpha is the chance of a false colour, in (0, 0.5]; got {alpha}.")
    check_count("points", points, least=4)
    widths = None if bandwidths is None else np.unique(positive_numbers("bandwidths", bandwidths))
    check_numbers(
        4 * points * (points + (0 if widths is None else len(widths))), "fewer points or bandwidths"
    )
    return {
        "smoother": smoother,
        "threshold": threshold,
        "alpha": alpha,
        "bandwidths": widths,
        "points": points,
    }


def _read_range(time_range: Any, rows: Observations) -> tuple[float, float] | None:
    if time_range is None:
        return None
    start, stop = numbers_in("time_range", rows.as_times("time_range", time_range), 2)
    if not start < stop < np.inf:
        raise ValueError(f"time_range must be two increasing, finite times; got {time_range!r}.")
    return start, stop
