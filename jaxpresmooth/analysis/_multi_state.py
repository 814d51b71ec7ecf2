"""The entry points for multi-state curves."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Literal, cast

import numpy as np

from jaxpresmooth._display._text import Codes, Column, Label, Table, Times
from jaxpresmooth._methods._states import StateEstimator, reachable
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis._request import Part, Request
from jaxpresmooth.analysis.fitting._cautions import few_clusters, thin_risk_set
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.analysis.fitting._given import Method, takes_estimator
from jaxpresmooth.analysis.fitting._settings import Bandwidth, read_settings
from jaxpresmooth.analysis.fitting._states import state_curves, state_misfit
from jaxpresmooth.analysis.input._dataset import Dataset, read_dataset, read_start
from jaxpresmooth.analysis.input._events import Causes
from jaxpresmooth.analysis.input._observations import Observations, count_distinct
from jaxpresmooth.analysis.input._reading import WeightKindOption
from jaxpresmooth.analysis.input._stays import (
    Records,
    as_stays,
    final_states,
    first_stays,
    from_time,
    illness_records,
    occupants,
    state_records,
)
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._transitions import Transitions
from jaxpresmooth.core._kernels import KernelLike
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._presmoother_kinds import GIVEN
from jaxpresmooth.core._states import of_transition

StatePresmoothing = Literal["kernel", "none", "logistic", "local_linear"] | bool
StateBandwidth = Literal["auto", "plugin", "bootstrap"] | float
_FEWEST_SUBJECTS = 10  # in a starting state, for its curves to need no warning
_ONE_CLUSTER = (
    "All who start in state {!r} are in one cluster, so the curves from that state have no "
    "standard errors or limits. Choose another start=."
)


@takes_estimator
def multi_state(
    time: Column,
    state: Column,
    data: Table | None = None,
    *,
    id: Column,
    entry: Column | None = None,
    initial: Label = "initial",
    current: Column | None = None,
    censored: Codes | None = None,
    final: Codes | None = None,
    start: Times = 0,
    markov: bool = False,
    bandwidth: StateBandwidth = "auto",
    presmoothing: StatePresmoothing = "kernel",
    kernel: KernelLike = "biweight",
    weight: Column | None = None,
    by: Column | None = None,
    cluster: Column | None = None,
    seed: int = 0,
    control: Control | None = None,
    estimator: Method | None = None,
) -> Transitions:
    """Estimate the chance of each state over time, from the times at which subjects entered states.

    Each column is a vector of n values, or the name of one in `data`. A subject's rows at one time
    are taken in the order given, and a stay of length 0 between them is passed through.

    Args:
        time: When the subject entered a state, or was last seen.
        state: The state that it entered, or a mark of censoring. A row that repeats the subject's
            state is no transition.
        data: A pandas, polars or pyarrow frame, or a dict of columns.
        id: A column that names each row's subject.
        entry: When each row starts. By default that is the subject's previous time, or 0.
        initial: The state that all subjects start in. It may be one that they can return to.
        current: A column of the state that each row starts in, if subjects start in several.
        censored: The value, or values, of `state` that mark censoring. By default 0, "censored",
            "censor" and "alive" do.
        final: The state, or states, that no subject may leave. By default those called "death",
            "dead" or "died".
        start: The curves are for subjects in each state at this time, after its transitions. At
            time 0, transitions count. If all enter later, the curves run from the first entry.
        markov: False uses only the subjects in each state at `start`: the landmark estimator. True
            uses all, and assumes that the future depends only on the present state and time.
        bandwidth: "auto" is this library's own method. "plugin", "bootstrap" or a number give
            kernel presmoothing; a selector chooses for each transition.
        presmoothing: "kernel", "logistic" or "local_linear"; or "none" for Aalen-Johansen.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        weight: A column of sampling weights.
        by: One or more grouping columns, which are constant within a subject.
        cluster: A column that names each subject's site or other cluster, for the errors.
        seed: For the bootstrap, as a selector and in limits.
        control: The rarely used settings.
        estimator: Any method as a value, such as `core.Estimator(presmoother=function)` for a
            presmoother of your own. It smooths each transition, whatever its estimand.

    Returns:
        A `Transitions` that maps each (from, to), or with `by` each (group, from, to), to a `Fit`.

    References:
        Putter and Spitoni (2018), and R's `survival::survfit`.

    Examples:
        >>> import jaxpresmooth as jps
        >>> rows = {"id": [1, 1, 1, 2], "day": [2, 5, 9, 7]}
        >>> rows["state"] = ["ill", "well", "censored", "dead"]
        >>> fits = jps.multi_state(
        ...     "day", "state", rows, id="id", initial="well", presmoothing="none"
        ... )
        >>> print(fits["well", "ill"]([3, 6]))
        [0.5 0. ]
    """
    request = _read_request(bandwidth, presmoothing, kernel, seed, control, estimator)
    dataset = read_dataset(
        data,
        {"time": time, "state": state, "id": id, "entry": entry, "weight": weight}
        | {"cluster": cluster},
        {"by": by, "current": current},
        censored=censored,
        are_records=True,
        missing="raise",
        weight_kind="auto" if weight is None else "sampling",
        tie_tolerance=request.control.tie_tolerance,
    )
    records, states = state_records(dataset, initial)
    ends = final_states(cast(Causes, dataset.causes), states, final)
    return _fit(request, dataset, records, states, ends, start, markov)


@takes_estimator
def illness_death(
    first_time: Column,
    first_event: Column,
    time: Column,
    event: Column,
    data: Table | None = None,
    *,
    start: Times = 0,
    markov: bool = False,
    bandwidth: StateBandwidth = "auto",
    presmoothing: StatePresmoothing = "kernel",
    kernel: KernelLike = "biweight",
    weight: Column | None = None,
    weight_kind: WeightKindOption = "auto",
    by: Column | None = None,
    id: Column | None = None,
    cluster: Column | None = None,
    seed: int = 0,
    control: Control | None = None,
    first_event_value: Codes | None = None,
    event_value: Codes | None = None,
    estimator: Method | None = None,
) -> Transitions:
    """Estimate the chances of being well (state 0), ill (1) and dead (2) over time.

    Each subject has one row, such as of progression-free and overall survival. An illness at the
    time of death is a direct death. An illness at the time of censoring counts as illness. Each
    column is a vector of n values, or the name of one in `data`. A row whose status is unknown is
    left out, with a warning.

    Args:
        first_time: When the subject stopped being well, or was last known to be.
        first_event: 1 if it fell ill then, and 0 if not. A direct death may have either.
        time: When it died, or was last seen alive.
        event: 1 for death, and 0 for censoring.
        data: A pandas, polars or pyarrow frame, or a dict of columns.
        start: The curves are for subjects in each state at this time, after its transitions. At
            time 0, all are well.
        markov: False uses only the subjects in each state at `start`: the landmark estimator. True
            uses all, and assumes that the risk of death does not depend on when the illness began.
        bandwidth: "auto" is this library's own method. "plugin", "bootstrap" or a number give
            kernel presmoothing; a selector chooses for each transition.
        presmoothing: "kernel", "logistic" or "local_linear"; or "none" for Aalen-Johansen.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        weight: A column of row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        by: One or more grouping columns.
        id: A column of names for the subjects, which messages then use. None may repeat.
        cluster: A column that names each subject's site or other cluster, for the errors.
        seed: For the bootstrap, as a selector and in limits.
        control: The rarely used settings.
        first_event_value: The value, or list of values, of `first_event` that marks an illness.
        event_value: The value, or list of values, of `event` that marks a death.
        estimator: Any method as a value, such as `core.Estimator(presmoother=function)` for a
            presmoother of your own. It smooths each transition, whatever its estimand.

    Returns:
        A `Transitions` that maps each (from, to), or with `by` each (group, from, to), to a `Fit`.

    References:
        Putter and Spitoni (2018); Moreira, de Uña-Álvarez and Meira-Machado (2013).

    Examples:
        >>> import jaxpresmooth as jps
        >>> colon = jps.datasets.colon()
        >>> columns = "recurrence_days", "recurred", "days", "died"
        >>> fits = jps.illness_death(*columns, colon, start=365)
        >>> print(f"{fits[0, 1](1825):.2f}")
        0.09
    """
    request = _read_request(bandwidth, presmoothing, kernel, seed, control, estimator)
    dataset = read_dataset(
        data,
        {"first_time": first_time, "first_event": first_event, "time": time, "event": event}
        | {"weight": weight, "id": id, "cluster": cluster},
        {"by": by},
        first_event_value=first_event_value,
        event_value=event_value,
        are_records=True,
        missing="drop",
        weight_kind=weight_kind,
        tie_tolerance=request.control.tie_tolerance,
    )
    return _fit(request, dataset, illness_records(dataset), (0, 1, 2), [2], start, markov)


def _read_request(
    bandwidth: StateBandwidth,
    presmoothing: StatePresmoothing,
    kernel: KernelLike,
    seed: int,
    control: Control | None,
    estimator: Method | None,
) -> Request:
    settings = read_settings(
        "cumulative_hazard", presmoothing, kernel, "none", "raise", given=estimator
    )
    if settings.presmoother is GIVEN:
        raise ValueError(
            "presmoothing must be 'kernel', 'logistic', 'local_linear' or 'none' here."
        )
    settings = dataclasses.replace(settings, has_causes=True)
    return Request.read(settings, bandwidth, control, seed, None, presmoothing)


def _fit(
    request: Request,
    dataset: Dataset,
    records: Records,
    states: Sequence[Label],
    final: Sequence[int],
    start: Times,
    markov: bool,
) -> Transitions:
    """Fit each group's curves from each state occupied at `start`. `final` indexes `states`."""
    stays, dataset = as_stays(records, dataset, states, final)
    assert stays.states is not None
    moment, (source, entered) = max(read_start(start, stays), stays.origin), stays.states.T
    stays = stays.with_lattice(request.rounding) if request.rounding != "none" else stays
    codes = np.unique((source * len(states) + entered)[stays.event == 1])
    pairs = tuple(divmod(code, len(states)) for code in codes.tolist())
    fits: dict[Label, Fit] = {}
    impossible: dict[Label, Fit] = {}
    absent, concerns = {}, []
    for group in request.groups(dataclasses.replace(dataset, observations=stays)):
        later = from_time(group.rows, moment)
        if len(later.time) and not occupants(group.rows, moment).any():
            group = group._replace(rows=later)  # with nobody there, curves run from the next entry
        concerns += [
            (group.prefix, message) for message in _late_entry_warning(group.rows, moment, markov)
        ]
        few_clusters(group.rows, group.prefix)  # a whole group in one cluster is refused
        for origin, (rows, concern) in enumerate(
            _stays_by_origin(group, states, source, moment, markov)
        ):
            if rows is None:
                absent[*group.label, states[origin]] = group.prefix + concern[0]
                continue
            rows = request.for_method(rows)
            has_errors = rows.cluster is None or count_distinct(rows.cluster) > 1
            estimator = StateEstimator(
                method=request.estimator, pairs=pairs, states=len(states), origin=origin,
                is_landmark=moment > group.rows.origin and not markov, start=moment,
                target=origin, has_errors=has_errors,
            )  # fmt: skip
            concern += thin_risk_set(rows) + (
                few_clusters(rows) if has_errors else (_ONE_CLUSTER.format(states[origin]),)
            )
            chosen = [_bandwidth(request, rows, pair) for pair in pairs]
            curves = state_curves(rows, estimator, request.settings, chosen)
            concern += state_misfit(curves, states)
            concerns += [(group.prefix, message) for message in concern]
            own = group.source.notes + tuple(group.prefix + message for message in concern)
            for target, curve in enumerate(curves):
                curve = dataclasses.replace(curve, seed=request.seed, control=request.control)
                kept = fits if reachable(pairs, len(states))[origin, target] else impossible
                label = *group.label, states[origin], states[target]
                kept[label] = Fit(*curve.tabulate(None), own, curve, group.source)
    if not fits:
        raise ValueError(f"No subject is under observation after start={moment:g}.")
    warn(*merged(concerns))
    warnings = dataset.source.notes + merged(concerns)
    return Transitions(
        (*dataset.by, "from", "to"), warnings, fits, dataset.source, impossible, absent
    )


def _starting_stays(stays: Observations, start: float, markov: bool) -> np.ndarray:
    """A mask of the stays that decide which state's curves each subject starts in.

    Usually these are the stays under way at `start`. If `start` is no later than the first entry,
    late entrants' first stays count too, provided that all begin in one state or `markov` holds.
    """
    assert stays.states is not None
    is_first = first_stays(stays)
    is_one_state = len(np.unique(stays.states[is_first, 0])) == 1
    if start <= stays.origin and (markov or is_one_state):
        return is_first
    return occupants(stays, max(start, stays.origin))


def _late_entry_warning(stays: Observations, start: float, markov: bool) -> tuple[str, ...]:
    """A message, if the landmark estimator cannot use some subjects because they enter late."""
    assert stays.entry is not None
    if markov:
        return ()
    is_late = first_stays(stays) & (stays.entry > start * (1 + stays.tie_tolerance))
    count = int(np.sum(is_late & ~_starting_stays(stays, start, markov)))
    return (
        f"Left out {count:,} subject{'s' * (count != 1)} who entered after time {start:g}, when "
        "their state is unknown. Pass markov=True to use them, or a later start=.",
    ) * bool(count)


def _stays_by_origin(
    group: Part, states: Sequence[Label], occupied: np.ndarray, start: float, markov: bool
) -> Iterator[tuple[Observations | None, tuple[str, ...]]]:
    """For each state, the stays to fit its curves to and any warnings; or None and the reason."""
    stays = group.rows
    assert stays.states is not None
    assert stays.subject is not None
    is_present = _starting_stays(stays, start, markov)
    for code, state in enumerate(states):
        subjects, where = (
            stays.subject[is_present & (stays.states[:, 0] == code)],
            f"state {state!r} at time {start:g}",
        )
        if not len(subjects):
            remedy = "Choose another start=." if code in occupied else "That state is final."
            yield (
                None,
                (f"Nobody is under observation in {where}, so no curve starts there. {remedy}",),
            )
            continue
        rows = from_time(stays if markov else stays.take(np.isin(stays.subject, subjects)), start)
        is_tiny = len(subjects) < _FEWEST_SUBJECTS <= count_distinct(stays.subject) / 2
        tiny = (
            f"The number of subjects in {where} is only {len(subjects)}, so the curves from that "
            "state are unreliable. Choose another start=."
        )
        yield rows, (tiny,) * is_tiny


def _bandwidth(request: Request, rows: Observations, pair: tuple[int, int]) -> Bandwidth:
    """The given or selected bandwidths for the transition `pair`, which is (from, to)."""
    with on_numpy():
        sample = of_cause(of_transition(rows.sample, np.array(pair)))
    return request.select(sample)
