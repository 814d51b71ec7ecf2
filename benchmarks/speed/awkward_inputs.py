"""Jobs whose cost should follow their rows, each as a multiple of a plainer job on as many.

Usage: python -m benchmarks.speed.awkward_inputs
"""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import duration, measure, platform_text, print_table
from jaxpresmooth import core, inference

Job = Callable[[], Any]
PAIRS, GROUPS, STATES = 50_000, 1000, 24


def resamples(total: int) -> Job:
    """200 resamples of three rows whose frequency weights have this total."""
    sample = core.make_sample([1.0, 2, 3], [1, 0, 1], total * np.array([0.3, 0.3, 0.4]))
    statistic = functools.partial(core.survival, at=1.5)
    return lambda: inference.bootstrap(jax.random.key(0), statistic, sample, resamples=200)


def state_errors(states: int) -> Job:
    """All curves and errors of 1,000 stays in a chain of so many states."""
    subject, step = np.divmod(np.arange(1000), states - 1)
    waits = np.random.default_rng(0).exponential(size=(subject[-1] + 1, states - 1))
    time = np.cumsum(waits, axis=1).ravel()[:1000]

    def job() -> object:
        fits = jps.multi_state(time, step + 2, id=subject, initial=1, presmoothing="none")
        return fits.value_at([2, 4, 6])

    return job


def pairs() -> Iterator[tuple[str, Job, str, Job]]:
    """Each job's name and function, and those of the job that it is compared with."""
    yield "200 resamples of weights that total 10⁶", resamples(10**6), "Of 10³", resamples(10**3)
    rng, rows = np.random.default_rng(0), np.arange(2 * PAIRS)
    columns = rng.exponential(size=len(rows)), rng.random(len(rows)) < 0.7
    matched: dict[str, Any] = {"by": rows % 2, "strata": rows // 2}
    cox = "`hazard_ratio`", functools.partial(jps.hazard_ratio, *columns, **matched)
    test = functools.partial(jps.logrank, *columns, **matched)
    yield f"Log-rank test of {PAIRS:,} pairs", functools.partial(test, presmoothing="none"), *cox
    yield f"Max-combo test of {PAIRS:,} pairs", lambda: test(presmoothing="none").max_combo(), *cox
    yield f"Presmoothed log-rank test of {PAIRS:,} pairs", test, *cox
    *first, number = (x[: 5 * GROUPS] for x in (*columns, rows))
    fit = functools.partial(jps.hazard_ratio, *first, by=number % GROUPS)
    yield f"Printing the hazard ratios of {GROUPS:,} groups", fit().__repr__, "Fitting them", fit
    name = f"Errors of {STATES} states and {STATES - 1} transitions"
    yield name, state_errors(STATES), "Of 8 and 7", state_errors(8)


def main() -> None:
    """Print each job's first and warm times, and the ratio of the warm ones."""
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    table = []
    for name, job, other_name, other in pairs():
        (first, warm), (_, theirs) = measure(job), measure(other)
        table.append([name, duration(first), duration(warm), other_name, f"{warm / theirs:.2g}"])
    print_table(platform_text(), ["Job", "First", "Warm", "Against", "Ratio"], table)


if __name__ == "__main__":
    main()
