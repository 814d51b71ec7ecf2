"""Results for each of several labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeVar

from jaxpresmooth._options import near_match
from jaxpresmooth.analysis._text import listed
from jaxpresmooth.analysis._types import Label

_Member = TypeVar("_Member")


class Labelled(Mapping[Label, _Member]):
    """A base for read-only mappings whose errors name the labels that there are."""

    _members: dict[Label, _Member]

    def __getitem__(self, label: Label) -> _Member:
        if label not in self._members:
            known = list(self._members)
            raise KeyError(f"No group {label!r} among {listed(known)}.{near_match(label, known)}")
        return self._members[label]

    def __iter__(self) -> Iterator[Label]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)
