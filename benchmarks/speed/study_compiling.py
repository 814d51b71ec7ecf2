"""How long a small study waits for its compiling. Each job is a fresh process, timed after imports.

Usage: python -m benchmarks.speed.study_compiling
"""

import json
import sys
import tempfile

import jax
import numpy as np

from benchmarks._harness import duration, module_output, platform_text, print_table, seconds
from jaxpresmooth import bandwidths, simulate
from jaxpresmooth._numerics import _replicates
from jaxpresmooth.simulate import _run

MODEL, AT, SIZES = simulate.paper_2013("I"), np.linspace(0.6, 1, 50), [50, 100, 200, 400]


def replicate(key: jax.Array, n: float) -> jax.Array:
    """A plug-in curve. A whole number of subjects gets a program of its own."""
    sample = MODEL.sample(key, n, max_n=None if isinstance(n, int) else max(SIZES))
    return bandwidths.plugin_estimator()(sample, AT)


def study(sizes: list[float], folder: str | None, in_turn: bool) -> tuple[float, int]:
    """The seconds that 32 replicates of each size take, and how many programs are compiled."""
    if in_turn:
        _run.compile_ahead = lambda programs: None
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    taken = seconds(lambda: simulate.run(replicate, 32, design={"n": sizes}, checkpoint=folder))
    return taken, sum("backend_compile" in name for name in events)


def apart(sizes: list[float], folder: str | None = None, *, in_turn: bool = False) -> list[float]:
    """`study` in a process of its own."""
    return json.loads(module_output(__spec__.name, json.dumps([sizes, folder, in_turn])))


def main() -> None:
    """Print each job's time beside that of the job that it is compared with."""
    floats = list(map(float, SIZES))
    with tempfile.TemporaryDirectory() as traced, tempfile.TemporaryDirectory() as own:
        largest, in_turn = apart(SIZES[-1:]), apart(SIZES, in_turn=True)
        together, side_by_side = apart(floats, traced), apart(SIZES, own)
        pairs = {
            "Four traced sizes; the largest alone": (together, largest),
            "Four programs side by side; in turn": (side_by_side, in_turn),
            "Reopening the traced sizes; their first run": (apart(floats, traced), together),
            "Reopening the four programs; their first run": (apart(SIZES, own), side_by_side),
        }
    rows = [
        [name, duration(ours), duration(other), f"{ours / other:.2f}", programs]
        for name, ((ours, programs), (other, _)) in pairs.items()
    ]
    header = ["Job; and what it is compared with", "Time", "The other's", "Ratio", "Compilations"]
    print_table(f"{platform_text()}, {_replicates._cores()} cores", header, rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(study(*json.loads(sys.argv[1]))))
    else:
        main()
