"""The balance of weighted groups, as a table and as a sentence."""

from __future__ import annotations

from collections.abc import Mapping

from jaxpresmooth._display._tables import Report
from jaxpresmooth._display._text import Keywords, Label, label_text, number
from jaxpresmooth.analysis.fitting._adjustment import Balance
from jaxpresmooth.analysis.input._dataset import Source
from jaxpresmooth.analysis.results._report import ResultTable

# With more groups than this, the print leaves their means to the frame.
_MOST_PRINTED = 4


def balance_table(balance: Balance, sizes: Mapping[Label, float], source: Source) -> ResultTable:
    """The result of `Fits.balance`. `sizes` holds each group's effective size."""
    columns: Keywords = {"term": list(balance.terms)}
    shown, labels = dict(columns), list(map(label_text, sizes))
    for when, means, gaps in zip(
        ("before", "after"), balance.means, balance.differences, strict=True
    ):
        for label, own in zip(labels, means, strict=True):
            columns[f"mean_{label}_{when}"] = own
            if len(labels) <= _MOST_PRINTED:
                shown[f"{label} {when}"] = list(map(number, own))
        columns[f"difference_{when}"] = gaps
        shown[f"difference {when}"] = [f"{gap:.3f}" for gap in gaps]
    each = ", ".join(f"{number(round(x, 1))} ({label_text(label)})" for label, x in sizes.items())
    title = "Means and standardised differences, before and after weighting"
    rows = list(zip(*shown.values(), strict=True))
    report = Report(title, list(shown), rows, source.notes, (f"Effective sizes: {each}.",))
    return ResultTable(columns, source.library, report)


def balance_sentence(balance: Balance) -> str:
    """A sentence that gives the largest standardised difference before and after weighting."""
    before, after = (f"{x.max():.2f} ({balance.terms[x.argmax()]})" for x in balance.differences)
    return (
        f"The largest standardised difference is {before} before weighting, and {after} after. "
        "See balance()."
    )
