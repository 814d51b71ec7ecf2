"""The entry points for multi-state curves."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import numpy as np

from jaxpresmooth._methods._states import StateEstimator, reachable
from jaxpresmooth._warnings import merged, warn
from jaxpresmooth.analysis._host import on_numpy
from jaxpresmooth.analysis._request import Part, Request
from jaxpresmooth.analysis._text import Codes, Column, Frame, Label, Table, Times, listed
from jaxpresmooth.analysis.fitting._cautions import few_clusters
from jaxpresmooth.analysis.fitting._control import Control
from jaxpresmooth.analysis.fitting._settings import (
    NOT_USED_BY_DEFAULT,
    Bandwidth,
    automatic_estimator,
    published_estimator,
    read_settings,
)
from jaxpresmooth.analysis.fitting._states import state_curves, state_misfit
from jaxpresmooth.analysis.input._columns import (
    as_column,
    as_table,
    categories,
    check_aligned,
    find_column,
)
from jaxpresmooth.analysis.input._dataset import Dataset, read_dataset, read_start
from jaxpresmooth.analysis.input._events import Causes, as_events, one_or_several, read_causes
from jaxpresmooth.analysis.input._groups import (
    name_of,
    read_grouping,
    read_units,
    warn_of_lookalikes,
)
from jaxpresmooth.analysis.input._observations import Observations, count_distinct
from jaxpresmooth.analysis.input._reading import WeightKindOption, read_times
from jaxpresmooth.analysis.input._stays import (
    NO_TRANSITION,
    Records,
    as_stays,
    from_time,
    illness_records,
    occupants,
    one_for_each_subject,
)
from jaxpresmooth.analysis.input._values import distinct, is_missing, spells_missing, tidy_text
from jaxpresmooth.analysis.results._fit import Fit
from jaxpresmooth.analysis.results._transitions import Transitions
from jaxpresmooth.core._estimator import GIVEN
from jaxpresmooth.core._kernels import KernelLike
from jaxpresmooth.core._missing import of_cause
from jaxpresmooth.core._states import of_transition

StatePresmoothing = Literal["kernel", "none", "logistic", "local_linear"] | bool
StateBandwidth = Literal["auto", "plugin", "bootstrap"] | float
_FEWEST_SUBJECTS = 10
_DEATH = "death", "dead", "died"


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
        start: The curves are for those in each state at this time, after its transitions. At time
            0, transitions count.
        markov: False uses only those subjects, which is the landmark estimator. True uses all, and
            assumes that the future depends only on the present state and time.
        bandwidth: "auto" is this library's own method. "plugin", "bootstrap" or a number give
            kernel presmoothing; a selector chooses for each transition.
        presmoothing: "kernel", "logistic" or "local_linear"; or "none" for Aalen-Johansen.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        weight: A column of sampling weights.
        by: One or more grouping columns, which are constant within a subject.
        cluster: A column that names each subject's site or other cluster, for the errors.
        seed: For the bootstrap, as a selector and in limits.
        control: The rarely used settings.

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
    request = _read_request(bandwidth, presmoothing, kernel, seed, control)
    table = as_table(data, time, state, id, entry, current, weight, by, cluster)
    column = find_column("state", state, table)
    _refuse_missing(column, censored)
    causes = read_causes(column, censored, None, name_of(state, table), "state")
    subjects = read_units("id", find_column("id", id, table))
    entries = read_times("entry", entry, table)
    lacking = {"id": subjects.numbers < 0} | (
        {} if entries is None else {"entry": np.isnan(entries)}
    )
    states, begins = _read_states(causes, initial, current, table)
    dataset = read_dataset(
        table,
        {"time": time, "cause": column, "weight": weight, "cluster": cluster},
        {"by": by},
        lacking=lacking | ({} if current is None else {"current": begins < 0}),
        causes=dataclasses.replace(causes, notes=()),
        missing="raise",
        can_use_unknown=False,
        weight_kind="auto" if weight is None else "sampling",
        tie_tolerance=request.control.tie_tolerance,
    )
    rows = dataset.observations
    rows = rows.take(np.lexsort((rows.row, rows.time)))

    def name(row: int) -> str:
        return f"Subject {subjects.label(row)!r}"

    subject, entries = subjects.numbers[rows.row], None if entries is None else entries[rows.row]
    if entries is not None and np.any(is_late := entries > rows.time * (1 + rows.tie_tolerance)):
        row = rows.row[is_late].min()
        raise ValueError(f"{name(row)} has an entry after its time, in row {row}.")
    if current is None:
        begins = np.full(len(causes.codes), NO_TRANSITION)
        begins[rows.row[np.unique(subject, return_index=True)[1]]] = 0
    numbers = np.array([states.index(label) for label in causes.labels])
    entered = np.where(causes.codes < 0, NO_TRANSITION, numbers[causes.codes.clip(0)])
    records = Records(
        dataclasses.replace(rows, subject=subject, entry=entries),
        entered[rows.row],
        begins[rows.row],
    )
    deaths = [i for i, label in enumerate(causes.labels) if tidy_text(label) in _DEATH]
    ends = numbers[deaths if final is None else causes.named("final", final)]
    return _fit(
        request, dataset, as_stays(records, states, ends, name), states, start, markov, name
    )


def _refuse_missing(states: Column, censored: Codes) -> None:
    levels, positions = distinct("state", as_column("state", states))
    named = one_or_several(censored)
    if missing := [
        i for i, x in enumerate(levels) if is_missing(x) or (spells_missing(x) and x not in named)
    ]:
        raise ValueError(
            f"state is missing in row {np.isin(positions, missing).argmax()}. If such rows are "
            "censored, give them a value, and name it in censored=."
        )


def _read_states(
    causes: Causes, initial: Label, current: Column | None, table: Frame
) -> tuple[list[Label], np.ndarray]:
    """The states, with those that subjects start in first; and each row's, if there is a column."""
    if current is None:
        firsts, codes = [initial], np.zeros(0, int)
    else:
        grouping = read_grouping("current", current, table)
        firsts, codes = grouping.levels[0], grouping.codes[0]
    if confused := [label for label in firsts if label in causes.censoring]:
        raise ValueError(
            f"{confused[0]!r} is both a state and a mark of censoring. Say which value marks "
            "censoring with censored=, or give the state another name."
        )
    later = sorted(causes.labels, key=lambda label: tidy_text(label) in _DEATH)
    states = list(dict.fromkeys([*firsts, *later]))
    warn_of_lookalikes("state", states)
    return states, codes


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
) -> Transitions:
    """Estimate the chances of being well (state 0), ill (1) and dead (2) over time.

    Each subject has one row, such as of progression-free and overall survival. An illness at the
    time of death is a direct death. An illness at the time of censoring counts as illness. Each
    column is a vector of n values, or the name of one in `data`.

    Args:
        first_time: When the subject stopped being well, or was last known to be.
        first_event: 1 if it fell ill then, and 0 if not. A direct death may have either.
        time: When it died, or was last seen alive.
        event: 1 for death, and 0 for censoring.
        data: A pandas, polars or pyarrow frame, or a dict of columns.
        start: The curves are for those in each state at this time, after its transitions. At time
            0, all are well.
        markov: False uses only those subjects, which is the landmark estimator. True uses all, and
            assumes that the risk of death does not depend on when the illness began.
        bandwidth: "auto" is this library's own method. "plugin", "bootstrap" or a number give
            kernel presmoothing; a selector chooses for each transition.
        presmoothing: "kernel", "logistic" or "local_linear"; or "none" for Aalen-Johansen.
        kernel: "biweight", "triweight", "epanechnikov", or a `Kernel`.
        weight: A column of row weights.
        weight_kind: "frequency" weights count subjects; "sampling" weights matter only in
            proportion. "auto" takes whole numbers as frequencies.
        by: One or more grouping columns.
        id: A column of names for the subjects, which errors then use.
        cluster: A column that names each subject's site or other cluster, for the errors.
        seed: For the bootstrap, as a selector and in limits.
        control: The rarely used settings.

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
    request = _read_request(bandwidth, presmoothing, kernel, seed, control)
    table = as_table(data, first_time, first_event, time, event, weight, by, id, cluster)
    first = read_times("first_time", first_time, table)
    columns = {"first_event": first_event, "event": event, "time": time}
    columns = {name: find_column(name, column, table) for name, column in columns.items()}
    check_aligned(columns)
    fell_ill, died = (_indicator(name, columns[name]) for name in ("first_event", "event"))
    assert first is not None
    dataset = read_dataset(
        table,
        {"time": time, "event": np.nan_to_num(died), "weight": weight, "cluster": cluster},
        {"by": by},
        lacking={
            "first_event": np.isnan(fell_ill),
            "event": np.isnan(died),
            "first_time": np.isnan(first) & (fell_ill[: len(first)] != 0),
        },
        missing="raise",
        can_use_unknown=False,
        weight_kind=weight_kind,
        tie_tolerance=request.control.tie_tolerance,
    )
    names = None if id is None else read_units("id", find_column("id", id, table))

    def name(row: int) -> str:
        return f"The subject of row {row}" if names is None else f"Subject {names.label(row)!r}"

    rows = one_for_each_subject(dataset.observations)
    records, notes = illness_records(rows, first[rows.row], fell_ill[rows.row] == 1, name)
    for note in notes:
        warn(note)
    source = dataclasses.replace(dataset.source, notes=dataset.source.notes + notes)
    stays = as_stays(records, (0, 1, 2), [2], name)
    return _fit(
        request, dataclasses.replace(dataset, source=source), stays, (0, 1, 2), start, markov, name
    )


def _indicator(argument: str, column: Column) -> np.ndarray:
    values = as_column(argument, column)
    try:
        return as_events(values, None, categories(column))
    except ValueError:
        raise ValueError(
            f"{argument} must be 0/1, true/false or yes/no, but it holds "
            f"{listed(distinct(argument, values)[0])}. Pass a comparison, such as status == 2."
        ) from None


def _read_request(
    bandwidth: StateBandwidth,
    presmoothing: StatePresmoothing,
    kernel: KernelLike,
    seed: int,
    control: Control | None,
) -> Request:
    method = read_settings("cumulative_hazard", presmoothing, kernel, "none", "raise")
    if method.presmoother is GIVEN:
        raise ValueError(
            "presmoothing must be 'kernel', 'logistic', 'local_linear' or 'none' here."
        )
    method = dataclasses.replace(method, has_causes=True)
    return Request.read(method, bandwidth, control, seed, None, presmoothing)


def _fit(
    request: Request,
    dataset: Dataset,
    stays: Observations,
    states: Sequence[Label],
    start: Times,
    markov: bool,
    name: Callable[[int], str],
) -> Transitions:
    assert stays.states is not None
    assert stays.subject is not None
    moment, (source, entered) = read_start(start, stays), stays.states.T
    _check_groups(dataset, stays, name)
    stays = stays.with_lattice(request.rounding) if request.is_default else stays
    codes = np.unique((source * len(states) + entered)[stays.event == 1])
    pairs = tuple(divmod(code, len(states)) for code in codes.tolist())
    method = published_estimator(request.method, Bandwidth(1.0, None))
    if request.is_default:
        method = automatic_estimator(
            request.method, Bandwidth(0.0, None), request.control.weight_quantiles
        )
    fits: dict[Label, Fit] = {}
    impossible: dict[Label, Fit] = {}
    absent, concerns = {}, []
    for group in request.groups(dataclasses.replace(dataset, observations=stays)):
        for origin, (rows, concern) in enumerate(_subsets(group, states, source, moment, markov)):
            if rows is None:
                absent[*group.label, states[origin]] = group.prefix + concern[0]
                continue
            estimator = StateEstimator(
                method=method, pairs=pairs, states=len(states), origin=origin, target=origin,
                is_landmark=bool(moment) and not markov,
            )  # fmt: skip
            concern += few_clusters(rows, group.prefix)
            chosen = [_bandwidth(request, rows, pair) for pair in pairs]
            curves = state_curves(rows, estimator, request.method, chosen)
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
    for message in merged(concerns):
        warn(message)
    warnings = dataset.source.notes + merged(concerns)
    return Transitions(
        (*dataset.by, "from", "to"), warnings, fits, dataset.source, impossible, absent
    )


def _check_groups(dataset: Dataset, stays: Observations, name: Callable[[int], str]) -> None:
    if "by" in dataset.groupings:
        earlier, later = (stays.row[x] for x in stays.successive_rows())
        codes = dataset.groupings["by"].codes
        if np.any(changes := np.any(codes[:, earlier] != codes[:, later], axis=0)):
            raise ValueError(f"{name(later[changes].min())} is in two groups of by=.")


def _subsets(
    group: Part, states: Sequence[Label], transient: np.ndarray, start: float, markov: bool
) -> Iterator[tuple[Observations | None, tuple[str, ...]]]:
    """For each state, the stays behind its curves, with any warning; or why there are none."""
    stays = group.rows
    assert stays.states is not None
    assert stays.subject is not None
    is_present = occupants(stays, start)
    for code, state in enumerate(states):
        subjects, where = (
            stays.subject[is_present & (stays.states[:, 0] == code)],
            f"state {state!r} at time {start:g}",
        )
        if not len(subjects):
            remedy = "Choose another start=." if code in transient else "That state is final."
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
    if request.is_default:
        return Bandwidth(0.0, None, "model_average", _note=NOT_USED_BY_DEFAULT)
    with on_numpy():
        sample = of_cause(of_transition(rows.sample, np.array(pair)))
    return request.select(sample)
