"""A study's progress in a folder: NumPy files without pickles, each written atomically.

`state.npz` holds the format, what identifies the study, and the tally. If values are kept,
`values-N.npz` holds those from replicate N on. It is written before the state that counts it.
"""

from __future__ import annotations

import dataclasses
import json
import os
import pathlib
from typing import Any

import numpy as np

from jaxpresmooth.simulate._tally import Tally

FORMAT = 1
_STATE = "state.npz"


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A folder, and the study that it must belong to.

    A function is recognised by what its first replicates give. Unlike its source or its traced
    program, that survives an upgrade, and covers the data that it closes over.
    """

    folder: pathlib.Path
    settings: dict[str, Any]
    first_values: list[np.ndarray]

    def load(self) -> tuple[Tally, list[list[np.ndarray]]] | None:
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
        self._check_same_study(header["settings"], arrays[:leaves])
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
        header = {"settings": self.settings, "done": tally.done, "failed": tally.failed}
        _write(self.folder / _STATE, header, [*self.first_values, *tally.means, *tally.squares])

    def _check_same_study(self, settings: dict[str, Any], first_values: list[np.ndarray]) -> None:
        differences = [
            f"its {k} is {settings[k]!r}, not {v!r}"
            for k, v in self.settings.items()
            if settings[k] != v
        ]
        if not differences and not all(map(_agree, first_values, self.first_values)):
            differences = ["its first replicates gave other values"]
        if differences:
            raise ValueError(
                f"{self.folder} belongs to another study: {'; '.join(differences)}. "
                "Use another folder."
            )


def _agree(stored: np.ndarray, found: np.ndarray) -> bool:
    """Equal, but for the rounding of another chunk size or device."""
    stored, found, dtype = stored.astype(float), found.astype(float), found.dtype
    tolerance = np.finfo(dtype).eps ** 0.5 if dtype.kind == "f" else 0
    scale = np.max(np.abs(stored), where=np.isfinite(stored), initial=0)
    return np.allclose(stored, found, rtol=0, atol=tolerance * scale, equal_nan=True)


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
