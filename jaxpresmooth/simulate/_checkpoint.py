"""A study's progress in a folder: NumPy files without pickles, each written atomically.

`state.npz` holds the format, what identifies the study, and the tally. If values are kept,
`values-N.npz` holds those from replicate N on. It is written before the state that counts it.
The one writer holds a lock on `.lock`.
"""

from __future__ import annotations

import dataclasses
import json
import os
import pathlib
import warnings
from typing import Any

import numpy as np

from jaxpresmooth.simulate._tally import Tally

FORMAT = 1
_STATE = "state.npz"
# Rounding can flip a choice, such as of a grid point, in this many of the first replicates.
_MOST_FLIPPED = 2

# The tally, and the blocks of values that are kept.
Progress = tuple[Tally, list[list[np.ndarray]]]


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A folder, and the study that it must belong to.

    A function is recognised by the digest of its trace. An upgrade or another kind of device
    changes that, and it is then recognised by what its first replicates give.
    """

    folder: pathlib.Path
    settings: dict[str, Any]
    first_values: list[np.ndarray]
    digest: str | None

    def load(self) -> Progress | None:
        """The stored tally and blocks of values, or None if nothing is stored yet."""
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder / _STATE).exists():
            if any(
                not path.name.startswith((".", "values-0.npz")) for path in self.folder.iterdir()
            ):
                raise ValueError(
                    f"{self.folder} holds other files. Use an empty folder for a checkpoint."
                )
            return None
        header, arrays = _read(self.folder / _STATE)
        leaves = len(arrays) // 3
        self._check_same_study(header, arrays[:leaves])
        tally = Tally(
            header["done"], header["failed"], arrays[leaves : 2 * leaves], arrays[2 * leaves :]
        )
        blocks, count = [], 0
        while self.settings["keep"] and count < tally.done:
            blocks.append(_read(self.folder / f"values-{count}.npz")[1])
            count += len(blocks[-1][0])
        return tally, blocks

    def save(self, tally: Tally, block: list[np.ndarray] | None) -> None:
        """Store the tally, and the values since the last save."""
        if block is not None:
            _write(self.folder / f"values-{tally.done - len(block[0])}.npz", {}, block)
        header = {
            "settings": self.settings,
            "done": tally.done,
            "failed": tally.failed,
            "digest": self.digest,
        }
        _write(self.folder / _STATE, header, [*self.first_values, *tally.means, *tally.squares])

    def _check_same_study(self, header: dict[str, Any], first_values: list[np.ndarray]) -> None:
        settings = header["settings"]
        is_same_trace = self.digest is not None and header.get("digest") == self.digest
        differences = [
            f"its {k} is {settings[k]!r}, not {v!r}"
            for k, v in self.settings.items()
            if settings[k] != v
        ]
        if not (differences or is_same_trace or self._gives(first_values)):
            differences = ["its first replicates gave other values"]
        if differences:
            raise ValueError(
                f"{self.folder} belongs to another study: {'; '.join(differences)}. "
                "Use another folder."
            )

    def _gives(self, stored: list[np.ndarray]) -> bool:
        """Whether its first replicates are these, but for rounding."""
        is_same = np.all(list(map(_close, stored, self.first_values)), axis=0)
        if _are_varied(stored, is_same):
            return bool(np.sum(~is_same) <= _MOST_FLIPPED)
        if is_same.all():
            warnings.warn(
                f"{self.folder} may belong to another study. The function or the software has "
                "changed, and the outputs take too few values to show whether that matters. If "
                "the design has changed, this result is wrong: give each design its own folder.",
                stacklevel=1,
            )
        return bool(is_same.all())


def _are_varied(stored: list[np.ndarray], is_same: np.ndarray) -> bool:
    """Outputs with few values, such as rejections, can agree by chance."""
    rows = np.column_stack([leaf.reshape(len(leaf), -1) for leaf in stored])
    return len(np.unique(rows[is_same & np.isfinite(rows).all(axis=1)], axis=0)) > len(rows) / 2


def _close(stored: np.ndarray, found: np.ndarray) -> np.ndarray:
    tolerance = np.finfo(found.dtype).eps ** 0.5 if found.dtype.kind == "f" else 0
    stored, found = (x.astype(float).reshape(len(x), -1) for x in (stored, found))
    scale = np.max(np.abs(stored), where=np.isfinite(stored), initial=0)
    return np.all(np.isclose(stored, found, rtol=0, atol=tolerance * scale, equal_nan=True), axis=1)


def _write(path: pathlib.Path, header: dict[str, Any], arrays: list[np.ndarray]) -> None:
    unfinished = path.with_name(f".{path.name}")
    with unfinished.open("wb") as file:
        np.savez(file, *arrays, header=json.dumps({"format": FORMAT} | header))
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def _read(path: pathlib.Path) -> tuple[dict[str, Any], list[np.ndarray]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(str(stored["header"]))
            arrays = [stored[f"arr_{i}"] for i in range(len(stored.files) - 1)]
    except Exception as error:
        raise ValueError(
            f"{path} is missing, damaged or not a checkpoint. Use another folder."
        ) from error
    if header["format"] > FORMAT:
        raise ValueError(
            f"{path} has format {header['format']}, and this version reads up to {FORMAT}. "
            "Upgrade jaxpresmooth."
        )
    return header, arrays
