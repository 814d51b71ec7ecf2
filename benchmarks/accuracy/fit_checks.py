"""How often the published estimators' check of fit fires on the papers' own models.

Usage: python -m benchmarks.accuracy.fit_checks [samples]
"""

import sys
import warnings

import jax
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import platform_text, print_table
from benchmarks.accuracy._models import PAPER
from jaxpresmooth import simulate

MODELS = PAPER | {f"2003, {number}": simulate.paper_2003(number) for number in (1, 2, 3, 4)}
SIZES, ESTIMANDS = (50, 200), ("survival", "cumulative_hazard", "density", "hazard")


def fires(time: np.ndarray, event: np.ndarray, estimand: str) -> bool:
    """Whether the check of fit warns, at the plug-in's bandwidths."""
    fit = jps.presmooth(time, event, estimand=estimand, bandwidth="plugin")
    return any("chance does not explain" in message for message in fit.warnings)


def main(samples: str = "250") -> None:
    """Print a row for each model."""
    keys, shares = jax.random.split(jax.random.key(0), int(samples)), {}
    for name, model in MODELS.items():
        time, event = map(np.asarray, jax.vmap(lambda key, m=model: m.draw(key, max(SIZES)))(keys))
        shares[name] = [
            [
                np.mean([fires(t[:n], e[:n], estimand) for t, e in zip(time, event, strict=True)])
                for n in SIZES
            ]
            for estimand in ESTIMANDS
        ]
    shares["**All**"] = np.mean(list(shares.values()), axis=0)
    rows = [[name, *(f"{a:.1%} / {b:.1%}" for a, b in row)] for name, row in shares.items()]
    print_table(f"n = 50 / 200; {samples} samples; {platform_text()}", ["Model", *ESTIMANDS], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jps.PresmoothWarning)
    main(*sys.argv[1:])
