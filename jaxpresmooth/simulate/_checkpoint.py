"""A study's progress in a folder: NumPy files without pickles, each written atomically.

`state.npz` holds the format, what identifies the study, and its `Tally`. If values are kept,
`values-N.npz` holds those from replicate N on. It is written before the state that counts it.
The one writer holds a lock on `.lock`. A design has such files in a folder for each cell, which is
named by a hash of the cell's labels. Any other file is ignored, and a damaged one counts as absent.

The state's arrays are, for each leaf of the output: its first replicates, means, sums of squares
and counts. Format 1 has no counts, since it leaves a failed replicate out of every output.
"""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import functools
import hashlib
import itertools
import json
import os
import pathlib
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from jaxpresmooth._display._text import Label
from jaxpresmooth._version import SOFTWARE
from jaxpresmooth._warnings import warn
from jaxpresmooth.simulate._design import Cell
from jaxpresmooth.simulate._results import Tally, empty_tally

FORMAT = 2
_STATE = "state.npz"
# The outputs of this many first replicates are stored, to recognise the study's function.
_IDENTIFYING = 32
# This many of the first replicates may differ, since rounding can flip a discrete choice.
_MOST_FLIPPED = 2
# A cell's folder is sought under at most this many spellings of its labels, such as 1 and 1.0.
_MOST_SPELLINGS = 1024

# The outputs of consecutive replicates: an array for each leaf, with a row for each replicate.
Block = list[np.ndarray]


class Checkpoint:
    """The saved progress of one cell of a study, read from its folder and written back to it.

    The study's function is recognised by the digest of its trace. An upgrade or another kind of
    device changes the digest, and the outputs of the first replicates are then compared instead.
    """

    def __init__(self, folder: pathlib.Path) -> None:
        self.folder = folder
        self.tally: Tally | None = None
        self.header, arrays = _read(folder / _STATE)
        self.done = self.header.get("done", 0)
        self.first_values: Block = []
        self._identity: dict[str, Any] = {}
        paths = (x for x in folder.glob("values-*.npz") if re.fullmatch(r"values-\d+", x.stem))
        self.blocks = {int(x.stem.split("-")[1]): block for x in paths if (block := _read(x)[1])}
        if self.header:
            leaves, failed = len(self.header["settings"]["output"]), self.header["failed"]
            self.first_values, means, squares, counts = (
                arrays[i * leaves : (i + 1) * leaves] for i in range(4)
            )
            counts = counts or [np.full(x.shape, self.done - failed) for x in means]
            self.tally = Tally(self.done, failed, counts, means, squares)

    @property
    def lost(self) -> list[range]:
        """The replicates that the tally counts, but whose kept values are missing or damaged."""
        if not (self.header and self.header["settings"]["keep"]):
            return []
        starts = sorted(start for start in self.blocks if start < self.done)
        ends = [0] + [start + len(self.blocks[start][0]) for start in starts]
        return list(filter(None, map(range, ends, [*starts, self.done])))

    def claim(self, settings: dict[str, Any], digest: str | None) -> bool:
        """Refuse a folder of other `settings`. Return whether `check_function` is still needed."""
        self._identity = {"settings": settings, "digest": digest, "software": SOFTWARE}
        if self.header:
            _check_settings(self.folder, self.header["settings"], settings)
        elif (self.folder / _STATE).exists() or any(self.blocks):
            warn(f"{self.folder / _STATE} is missing or damaged, so its replicates run again.")
        return bool(self.header) and (digest is None or self.header.get("digest") != digest)

    def check_function(self, found: Block) -> None:
        """Raise unless the first replicates' outputs `found` match those stored, up to rounding."""
        stored, self.first_values = self.first_values, found
        is_same = np.all(list(map(_close, stored, found)), axis=0)
        columns = np.column_stack([leaf.reshape(len(leaf), -1) for leaf in stored])[is_same]
        is_varied = _is_varied(columns[np.isfinite(columns).all(axis=1)], len(is_same))
        if np.sum(~is_same) > _MOST_FLIPPED * is_varied:
            raise _another_study(self.folder, "its first replicates gave other values")
        # With unchanged software, a new digest means an edit, which may affect one output alone.
        # Each output must then vary enough to show it. Otherwise they need only do so together.
        is_edited = self._identity["digest"] and self.header.get("software") == SOFTWARE
        is_shown = all(_is_varied(x[np.isfinite(x)], np.isfinite(x).sum()) for x in columns.T)
        if not (is_shown if is_edited else is_varied):
            warn(
                f"{self.folder} may belong to another study. The function or the software has "
                "changed, and some outputs take too few values to show whether that matters. If "
                "the design has changed, this result is wrong: give each design its own folder."
            )

    def restore(
        self, compute: Callable[[range], Block], *, is_writer: bool
    ) -> tuple[Tally | None, list[Block]]:
        """The saved tally and blocks of kept values. Lost values are made again by `compute`."""
        for gap in self.lost:
            path = self.folder / f"values-{gap.start}.npz"
            warn(f"{path} is missing or damaged, so {len(gap):,} replicates run again.")
            self.blocks[gap.start] = compute(gap)
            if is_writer:
                _write(path, {}, self.blocks[gap.start])
        blocks = [self.blocks.pop(start) for start in sorted(self.blocks) if start < self.done]
        if self.header.get("format") == 1 and self.header["failed"]:
            if blocks:
                return functools.reduce(Tally.add, blocks, empty_tally(blocks[0])), blocks
            warn(
                f"{self.folder} is from a release that left its {self.header['failed']:,} failed "
                "replicates out of every output, which can bias them. To have each on its own, "
                "use a new folder."
            )
        return self.tally, blocks

    def keep_first_values(self, leaves: Block, done: int) -> None:
        """Add a chunk to `first_values` if they are incomplete. `done` replicates precede it."""
        if done == 0:
            self.first_values = [leaf[:0] for leaf in leaves]
        if len(self.first_values[0]) == done < _IDENTIFYING:
            self.first_values = [x[:_IDENTIFYING] for x in joined([self.first_values, leaves])]

    def save(self, tally: Tally, block: Block | None) -> None:
        """Write the `tally`, and any `block` of values that were kept since the last save."""
        while self.blocks:  # leftover files that the tally never counted would overlap new ones
            (self.folder / f"values-{self.blocks.popitem()[0]}.npz").unlink()
        if block is not None:
            _write(self.folder / f"values-{tally.done - len(block[0])}.npz", {}, block)
        header = self._identity | {"done": tally.done, "failed": tally.failed}
        arrays = [*self.first_values, *tally.means, *tally.squares, *tally.counts]
        _write(self.folder / _STATE, header, arrays)


def joined(blocks: list[Block]) -> Block:
    """Consecutive blocks of replicates, concatenated into one."""
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def locate(root: pathlib.Path, cell: Cell) -> tuple[pathlib.Path, Cell]:
    """A cell's checkpoint folder, and the cell with its numbers as that folder first had them.

    A level 1 becomes 1.0 when 2.5 joins its factor, and would then seem to be of another function.
    """
    if not cell.labels:
        return root, cell
    names, folders = sorted(cell.labels), []
    spellings = itertools.product(*(_spellings(cell.labels[name]) for name in names))
    for labels in itertools.islice(spellings, _MOST_SPELLINGS):
        pairs = list(zip(names, labels, strict=True))
        folders.append(root / f"cell-{hashlib.sha256(repr(pairs).encode()).hexdigest()[:16]}")
        if folders[-1].is_dir():
            numbers = {k: x for k, x in pairs if type(x) in (int, float)}
            stored = {k: x for k, x in numbers.items() if cell.levels[k] is cell.labels[k]}
            return folders[-1], dataclasses.replace(cell, levels=cell.levels | stored)
    return folders[0], cell


def _spellings(label: Label) -> list[Label]:
    """Equivalent forms of a label, such as 1 and 1.0. A new folder is named by the first form."""
    found = [label.item() if isinstance(label, np.generic) else label, label]
    if isinstance(label, tuple):
        found[:1] = itertools.islice(itertools.product(*map(_spellings, label)), _MOST_SPELLINGS)
    elif type(number := found[0]) in (int, float) and abs(number) < 2**53:
        single = np.float32(number)
        twins = [float(single), float(str(single))] if number % 1 else [int(number), float(number)]
        found += twins * (number in twins)
    return list({repr(one): one for one in found}.values())


def check_folder(root: pathlib.Path, settings: dict[str, Any], *, has_cells: bool) -> None:
    """Refuse a `root` folder that holds another study, even in cells that this design lacks."""
    cells = [_read(path)[0] for path in root.glob(f"cell-{'[0-9a-f]' * 16}/{_STATE}")]
    cells, whole = [x["settings"] for x in cells if x], _read(root / _STATE)[0]
    if bool(cells) != bool(whole) and bool(cells) != has_cells:
        raise _another_study(root, f"it holds other files, made with{'out' * has_cells} a design")
    if has_cells and cells and not any(settings.items() <= one.items() for one in cells):
        _check_settings(root, cells[0], settings)
    for path in () if has_cells or whole else (root / _STATE, root / "values-0.npz"):
        with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            if "header.npy" not in archive.namelist():
                raise ValueError(f"{path} is not a checkpoint, and would be written over. Move it.")


def _check_settings(folder: pathlib.Path, stored: dict[str, Any], ours: dict[str, Any]) -> None:
    if found := [f"its {k} is {stored[k]!r}, not {x!r}" for k, x in ours.items() if stored[k] != x]:
        raise _another_study(folder, "; ".join(found))


def _another_study(folder: pathlib.Path, reason: str) -> ValueError:
    return ValueError(f"{folder} belongs to another study: {reason}. Give each its own folder.")


def holds_statuses(folder: pathlib.Path) -> bool:
    """False if the checkpoint has `Bounded` outputs without a status leaf, as in format 1."""
    outputs = str(_read(folder / _STATE)[0].get("settings", {}).get("output"))
    return ".status " in outputs or ".standard_error " not in outputs


def _is_varied(values: np.ndarray, replicates: int) -> bool:
    """Whether `values` vary enough to identify a function. Rejections, say, can agree by chance."""
    return len(np.unique(values, axis=0)) > max(replicates / 2, 2)


def _close(stored: np.ndarray, found: np.ndarray) -> np.ndarray:
    """For each replicate, whether its `stored` and `found` values agree up to rounding."""
    tolerance = np.finfo(found.dtype).eps ** 0.5 if found.dtype.kind == "f" else 0
    stored, found = (x.astype(float).reshape(len(x), -1) for x in (stored, found))
    scale = np.median(np.where(np.isfinite(stored), np.abs(stored), 0), axis=0)
    return np.all(
        np.isclose(stored, found, rtol=tolerance, atol=tolerance * scale, equal_nan=True), axis=1
    )


def _write(path: pathlib.Path, header: dict[str, Any], arrays: list[np.ndarray]) -> None:
    path.parent.mkdir(exist_ok=True)
    header = {"format": FORMAT, "arrays": len(arrays)} | header
    unfinished = path.with_name(f".{path.name}")
    with unfinished.open("wb") as file:
        np.savez(file, *arrays, header=json.dumps(header))
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def _read(path: pathlib.Path) -> tuple[dict[str, Any], list[np.ndarray]]:
    """A file's header and arrays; both empty if it is missing or fails its checksums."""
    if not path.is_file():
        return {}, []
    with path.open("rb") as file:  # outside the `try`, since a file that will not open may be sound
        try:
            stored = np.load(file, allow_pickle=False)
            header = json.loads(str(stored["header"]))
            arrays = [stored[f"arr_{i}"] for i in range(header.get("arrays", len(stored) - 1))]
            is_sound = "format" in header and stored.zip.testzip() is None
        except MemoryError:
            raise
        except Exception:  # damage shows as any of a dozen errors of zipfile, NumPy and json
            is_sound = False
    if not is_sound:
        return {}, []
    if header["format"] > FORMAT:
        raise ValueError(
            f"{path} has format {header['format']}, and this version reads up to {FORMAT}. "
            "Upgrade jaxpresmooth."
        )
    return header, arrays


@contextlib.contextmanager
def sole_writer(folder: pathlib.Path) -> Iterator[None]:
    """Hold the checkpoint folder's lock, or raise at once if another study holds it."""
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"{folder} is read-only, but has replicates to run. Use a copy.")
    with (folder / ".lock").open("ab") as file:
        try:
            _lock(file)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise ValueError(
                    f"Another study is writing to {folder}. Give each its own folder. To share one "
                    "study among processes, call jax.distributed.initialize() and pass mesh=."
                ) from None
            warnings.warn(
                f"{folder} cannot be locked. Run one study in it at a time.", stacklevel=1
            )
        yield


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
