"""The time of a SiZer map of a million rows, against that of lifelines' Kaplan-Meier.

Usage: python -m benchmarks.speed.sizer
"""

import jax

import jaxpresmooth as jps
from benchmarks._harness import duration, lifelines_seconds, measure, platform_text, print_table
from benchmarks.speed._selector_jobs import model_one

N = 10**6


def main() -> None:
    """Print the time of a whole call, and its ratio to lifelines'."""
    rows = model_one(N)
    peer = lifelines_seconds(**rows)
    first, warm = measure(lambda: jps.sizer(**rows).sign)
    cells = [duration(warm), duration(first), duration(peer), f"{warm / peer:.2f}"]
    print_table("A 401 × 41 map at n = 10⁶", ["Warm", "First call", "lifelines", "Ratio"], [cells])


if __name__ == "__main__":
    print(platform_text())
    with jax.enable_x64(True):
        main()
