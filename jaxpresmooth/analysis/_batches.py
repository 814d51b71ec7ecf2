"""One pure function for many groups: in batches under `vmap`, where that repays compiling."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence

import jax
import numpy as np

from jaxpresmooth._numerics import PyTree
from jaxpresmooth._progress import progress
from jaxpresmooth.analysis._device import host_jit, on_numpy

# Every batch has this many groups, so a program does not depend on how many there are.
_BATCH = 64
# Fewer groups of one padded size than this are done before their program would be compiled. With
# more rows than that, NumPy's time goes to arithmetic, and no longer to Python.
_MANY_GROUPS, BATCHED_ROWS = 128, 1024

# A function's arguments, of which the first is a padded sample.
Job = tuple[PyTree, ...]


def for_each_group(
    function: Callable[..., PyTree], jobs: Sequence[Job], label: str
) -> list[PyTree]:
    """`function(*job)` for each job, as NumPy arrays. The function must take those too."""
    flat = [jax.tree.flatten(job) for job in jobs]
    alike: dict[Hashable, list[int]] = {}
    for i, (leaves, structure) in enumerate(flat):
        alike.setdefault((structure, *map(np.shape, leaves)), []).append(i)
    batches: list[list[int]] = []
    for members in alike.values():
        is_worthwhile = (
            len(members) >= _MANY_GROUPS and len(jobs[members[0]][0].time) <= BATCHED_ROWS
        )
        size = _BATCH if is_worthwhile else 1
        # The last batch is filled up by repeating its last group.
        members += members[-1:] * (-len(members) % size)
        batches += [members[start : start + size] for start in range(0, len(members), size)]

    found: dict[int, PyTree] = {}
    for batch in progress(batches, label):
        if len(batch) == 1:
            with on_numpy():
                found[batch[0]] = function(*jobs[batch[0]])
        else:
            columns = map(np.array, zip(*(flat[i][0] for i in batch), strict=True))
            stacked = jax.tree.unflatten(flat[batch[0]][1], columns)
            found.update(zip(batch, _unstacked(_vectorised(function)(*stacked)), strict=True))
    return [found[i] for i in range(len(jobs))]


@functools.cache
def _vectorised(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    return host_jit(level=1)(jax.vmap(function))


def _unstacked(stacked: PyTree) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(stacked)
    return [jax.tree.unflatten(structure, row) for row in zip(*map(np.array, leaves), strict=True)]
