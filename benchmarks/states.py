"""Illness-death curves: their accuracy and coverage at n = 120, and their speed.

Usage: python benchmarks/states.py accuracy [samples] | speed

Curves are for those who are well at a landmark. They are judged at 20 times from it to the 90%
quantile of follow-up, against the classical curves of a population of 200,000, or of all of colon.
"""

import subprocess
import sys
import warnings
from collections.abc import Iterator

import numpy as np
from _harness import duration, measure, peak_bytes, platform_text, print_table, r_can_load, run_r

import jaxpresmooth as jps

METHODS = {
    "Default": {},
    "Plug-in": {"bandwidth": "plugin"},
    "Logistic": {"presmoothing": "logistic"},
}
IN_R = """library(survival)
cat(system.time(summary(
  survfit(Surv(entry, time, factor(to, 0:2)) ~ 1, stays, id = id), times = seq(0.1, 2, 0.1)
))[[3]])"""


def draw(model: str, n: int) -> np.ndarray:
    """The four columns. A frailty, or a clock that restarts at illness, makes it non-Markov."""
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
    """Each with a landmark."""
    for model in ("Markov, constant", "Markov, rising", "Restarting", "Frailty"):
        yield model, draw(model, 200_000), 0.3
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


def table_seconds(n: int) -> float:
    """The default's fit, and a table of 20 times with limits."""
    rows, at = draw("Restarting", n), np.linspace(0.1, 2, 20)
    return measure(lambda: len(jps.illness_death(*rows).value_at(at)), 1).warm


def speed() -> Iterator[list[str]]:
    """Beside R, and then in a fresh process for each size."""
    if r_can_load("survival"):
        first, ill, time, died = draw("Restarting", 10**4)
        subject, later = np.arange(10**4), ill == 1
        stays = {"id": np.r_[subject, subject[later]], "time": np.r_[first, time[later]]}
        stays["entry"] = np.r_[0 * first, first[later]]
        stays["to"] = np.r_[np.where(later, 1, 2 * died), 2 * died[later]]
        ours, theirs = table_seconds(10**4), run_r(IN_R, stays=stays)[0]
        yield [
            "10,000",
            f"{duration(ours)}; R takes {duration(theirs)}, **{theirs / ours:.0f}×**",
            "",
        ]
    for n in (10**5, 10**6):
        found = subprocess.check_output([sys.executable, __file__, "one", str(n)])
        seconds, added = map(float, found.split())
        yield [f"{n:,}", duration(seconds), f"{added / 2**20:,.0f} MiB"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    if sys.argv[1] == "one":
        before = peak_bytes()
        print(table_seconds(int(sys.argv[2])), peak_bytes() - before)
    elif sys.argv[1] == "speed":
        print_table(platform_text(), ["Subjects", "Time", "Added memory"], speed())
    else:
        header = ["Model", "Landmark", *METHODS, "Coverage: well, ill, dead"]
        print_table("n = 120", header, accuracy(int((*sys.argv[2:], 400)[0])))
