"""Numbers and labels, as people read them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from jaxpresmooth.analysis._types import Label


def number(value: float) -> str:
    """A count in full, and anything else to four significant digits."""
    if 1000 <= abs(value) < 1e15 or (abs(value) < 1000 and value == round(value)):
        return f"{value:,.0f}"
    return f"{value:.4g}"


def label_text(label: Label) -> str:
    """A group's label."""
    return ", ".join(map(label_text, label)) if isinstance(label, tuple) else str(label)


def listed(values: Sequence[object], most: int = 8) -> str:
    """Some values, for a message."""
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(repr, values[:most])) + more


def group_prefix(label: Label) -> str:
    """What a warning about one group starts with."""
    return f"Group {label_text(label)}: "


def contrast_label(first: Label, second: Label, *, is_ratio: bool) -> str:
    """Which two groups are compared, and how."""
    return f"{label_text(first)} {'/' if is_ratio else '−'} {label_text(second)}"


def p_text(p_value: float) -> str:
    """A p-value, which is never 0 although it may be too small for a float."""
    if math.isnan(p_value):
        return "unknown"
    return "< 1e-300" if p_value < 1e-300 else f"{p_value:.3g}"
