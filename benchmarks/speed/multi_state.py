"""The time and memory of the default illness-death curves with their table, beside R's survival.

Usage: python -m benchmarks.speed.multi_state
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import (
    duration,
    measure,
    module_output,
    peak_bytes,
    platform_text,
    print_table,
    r_can_load,
    run_r,
)
from benchmarks.accuracy.multi_state import draw

SIZES = 10**5, 10**6
IN_R = """library(survival)
cat(system.time(summary(
  survfit(Surv(entry, time, factor(to, 0:2)) ~ 1, stays, id = id), times = seq(0.1, 2, 0.1)
))[[3]])"""


def table_seconds(n: int) -> float:
    """The warm seconds of the default's fit, and of a table of 20 times with limits."""
    rows, at = draw("Restarting", n), np.linspace(0.1, 2, 20)
    return measure(lambda: len(jps.illness_death(*rows).value_at(at)), 1).warm


def table_rows() -> Iterator[list[str]]:
    """A row for 10,000 subjects beside R, and then one from a fresh process for each size."""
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
    for n in SIZES:
        found = module_output(__spec__.name, n)
        seconds, added = map(float, found.split())
        yield [f"{n:,}", duration(seconds), f"{added / 2**20:,.0f} MiB"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    if sys.argv[1:]:
        before = peak_bytes()
        print(table_seconds(int(sys.argv[1])), peak_bytes() - before)
    else:
        print_table(platform_text(), ["Subjects", "Time", "Added memory"], table_rows())
