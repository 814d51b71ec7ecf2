"""Illness-death curves: their accuracy and coverage at n = 120.

Usage: python -m benchmarks.accuracy.multi_state [samples]

Curves are for those who are well at a landmark. They are judged at 20 times from it to the 90%
quantile of follow-up, against the classical curves of a population of 200,000, or of all of colon.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import print_table

MODELS, POPULATION = ("Markov, constant", "Markov, rising", "Restarting", "Frailty"), 200_000
METHODS = {
    "Default": {},
    "Plug-in": {"bandwidth": "plugin"},
    "Logistic": {"presmoothing": "logistic"},
}


def draw(model: str, n: int) -> np.ndarray:
    """The columns for `jps.illness_death`. The models Frailty and Restarting are not Markov."""
    rng = np.random.default_rng(0)
    frailty = rng.gamma(2, 0.5, n) if model == "Frailty" else 1
    shape = 1 if model == "Markov, constant" else 1.5
    ill, dead, later = rng.exponential([1, 2.5, 0.8], (n, 3)).T / frailty
    ill, dead, end = ill ** (1 / shape), dead ** (1 / shape), rng.uniform(0, 3, n)
    after = (
        ill + later ** (1 / shape) if model == "Restarting" else (ill**shape + later) ** (1 / shape)
    )
    death = np.where(ill < dead, after, dead)
    time = np.minimum(death, end)
    return np.array([np.minimum(ill, time), ill < time, time, death <= end], float)


def populations() -> Iterator[tuple[str, np.ndarray, float]]:
    """Each population's name, columns and landmark."""
    for model in MODELS:
        yield model, draw(model, POPULATION), 0.3
    colon = jps.datasets.colon()
    columns = np.array([colon[x] for x in ("recurrence_days", "recurred", "days", "died")], float)
    yield from (("colon", columns, start) for start in (0, 365))


def accuracy(samples: int) -> Iterator[list[str]]:
    """Aalen-Johansen's MISE over each method's; and the default's coverage of each state."""
    rng = np.random.default_rng(1)
    for name, rows, start in populations():
        at = np.linspace(start, np.quantile(rows[2], 0.9), 21)[1:]
        whole = jps.illness_death(*rows, start=start, presmoothing="none")
        truth, errors, holds = np.array([whole[0, k](at) for k in range(3)]), [], []
        for _ in range(samples):
            drawn = rows[:, rng.integers(rows.shape[1], size=120)]
            options = {"presmoothing": "none"}, *METHODS.values()
            fits = [jps.illness_death(*drawn, start=start, **one) for one in options]
            errors.append(
                [np.mean(([fit[0, k](at) for k in range(3)] - truth) ** 2) for fit in fits]
            )
            lower, upper = np.swapaxes([fits[1][0, k].interval(at) for k in range(3)], 0, 1)
            holds.append((lower <= truth) & (truth <= upper))
        classical, *ours = np.mean(errors, axis=0)
        covered = ", ".join(f"{100 * x:.1f}" for x in np.mean(holds, axis=(0, 2)))
        yield [name, f"{start:g}", *(f"{classical / x:.2f}" for x in ours), covered]


def main(samples: int = 400) -> None:
    """Print a row for each population."""
    header = ["Model", "Landmark", *METHODS, "Coverage: well, ill, dead"]
    print_table("n = 120", header, accuracy(samples))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    main(*map(int, sys.argv[1:]))
