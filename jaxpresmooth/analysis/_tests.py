"""What the entry points for tests do with their checked rows."""

from __future__ import annotations

import numpy as np

from jaxpresmooth._warnings import merged
from jaxpresmooth.analysis._text import group_prefix
from jaxpresmooth.analysis._types import Keywords, Label
from jaxpresmooth.analysis.fitting import Comparison, few_clusters
from jaxpresmooth.analysis.input import Dataset
from jaxpresmooth.analysis.results import LogRank

_NO_INFORMATION = (
    "The groups cannot be compared, so the p-value is 1: at no time that counts is it in doubt "
    "which group an event falls in. Check the events, the entries and the strata."
)


def numbered_groups(dataset: Dataset) -> tuple[tuple[Label, ...], np.ndarray, np.ndarray | None]:
    """The groups' labels, each row's position among them, and the number of its stratum."""
    if "by" not in dataset.groupings:
        raise ValueError("by must name the column, or columns, of the groups to compare.")
    labels, group = _numbered(dataset, "by")
    if len(labels) < 2:
        raise ValueError(f"A test needs two groups or more; by has only {labels[0]!r}.")
    return labels, group, _numbered(dataset, "strata")[1] if "strata" in dataset.groupings else None


def _numbered(dataset: Dataset, argument: str) -> tuple[tuple[Label, ...], np.ndarray]:
    groups = dict(dataset.groupings[argument].split(dataset.observations.row))
    numbers = np.empty(len(dataset.observations.row), int)
    for position, members in enumerate(groups.values()):
        numbers[members] = position
    return tuple(groups), numbers


def run_test(comparison: Comparison, labels: tuple[Label, ...], dataset: Dataset) -> LogRank:
    """The result, with its warnings recorded but not yet given."""
    scores, statistic, df, p_value = comparison.test()
    concerns = _few_clusters(comparison, labels) + (() if df else (_NO_INFORMATION,))
    names = {name: getattr(dataset.groupings.get(name), "names", ()) for name in ("by", "strata")}
    details: Keywords = scores._asdict() | names
    return LogRank(
        statistic, df, p_value, labels, np.bincount(comparison.group),
        bandwidth=comparison.bandwidth, rho=comparison.rho, gamma=comparison.gamma,
        warnings=dataset.source.notes + concerns, _source=dataset.source, _comparison=comparison,
        **details,
    )  # fmt: skip


def _few_clusters(comparison: Comparison, labels: tuple[Label, ...]) -> tuple[str, ...]:
    """Each group needs enough of its own."""
    if comparison.observations.cluster is None:
        return ()
    return merged(
        (prefix, message)
        for group, prefix in enumerate(map(group_prefix, labels))
        for message in few_clusters(comparison.observations.take(comparison.group == group), prefix)
    )
