"""What binning and float32 cost in accuracy.

Usage: python -m benchmarks.accuracy.binning
"""

import jax
import numpy as np

from benchmarks._harness import platform_text, print_table
from jaxpresmooth import bandwidths, core

MODELS = {
    "Model I": lambda rng, n: (rng.weibull(4, n), rng.weibull(5, n)),
    "Model II": lambda rng, n: (rng.weibull(0.7, n), 0.25 * rng.weibull(0.9, n)),
    "Lognormal, σ = 2": lambda rng, n: (rng.lognormal(0, 2, n), rng.lognormal(0.5, 1.5, n)),
    "Model I + 1000": lambda rng, n: (1000 + rng.weibull(4, n), 1000 + rng.weibull(5, n)),
}
KEY, RESAMPLES = jax.random.key(0), 500
BINNING_ROWS, FLOAT32_ROWS = 1000, 10**5


def draw(model: str, n: int, dtype: str = "float64") -> core.Sample:
    """A sample whose times are the same numbers in either precision."""
    life, censoring = MODELS[model](np.random.default_rng(n), n)
    return core.make_sample(
        np.minimum(life, censoring).astype("float32").astype(dtype), life <= censoring
    )


def regret(model: str, estimand: str) -> str:
    """The exact MISE at the binned choice, over the exact minimum, from the same resamples."""
    sample = draw(model, BINNING_ROWS)
    binned = bandwidths.bootstrap(KEY, sample, estimand, resamples=RESAMPLES)
    exact = bandwidths.bootstrap(KEY, sample, estimand, resamples=RESAMPLES, bins=None).surface.mise
    return f"{100 * (exact.ravel()[binned.surface.mise.argmin()] / exact.min() - 1):.2f}%"


def results(sample: core.Sample) -> tuple[list[np.ndarray], list[float]]:
    """Curves at given bandwidths, and every selected bandwidth."""
    time = np.asarray(sample.time)
    lower, upper = np.quantile(time.astype(float), [0.2, 0.8])
    at = np.linspace(time[0], upper, 200).astype("float32")
    b1, b2 = np.float32((upper - lower) / 8), np.float32((upper - lower) / 4)
    smooth = core.smooth_events(sample, b1)
    curves = [core.survival(smooth, at), core.cumulative_hazard(smooth, at)]
    curves += [curve(smooth, at, b2, boundary="left") for curve in (core.density, core.hazard)]
    chosen = [bandwidths.plugin(sample, estimand)[:2] for estimand in "Sfh"]
    chosen += [
        bandwidths.bootstrap(KEY, sample, estimand, resamples=RESAMPLES)[:2] for estimand in "Sh"
    ]
    return [np.asarray(curve, float) for curve in curves], [
        float(b) for b in jax.tree.leaves(chosen)
    ]


def float32_errors(model: str) -> list[str]:
    """The largest relative error of a curve, and of a bandwidth."""
    (curves32, chosen32), (curves, chosen) = (
        results(draw(model, FLOAT32_ROWS, t)) for t in ("float32", "float64")
    )
    curve_error = max(np.abs(a - b).max() / b.max() for a, b in zip(curves32, curves, strict=True))
    errors = np.abs(np.subtract(chosen32, chosen)) / np.maximum(chosen, 1e-300)
    return [
        f"{curve_error:.1e}",
        f"{100 * errors[:5].max():.2f}%",
        f"{100 * errors[5:].max():.2f}%",
    ]


if __name__ == "__main__":
    print(platform_text())
    with jax.enable_x64(True):
        rows = ([model, *(regret(model, estimand) for estimand in "SHfh")] for model in MODELS)
        print_table(
            "Excess MISE of the binned choice", ["Model", "S", "Λ", "Density", "Hazard"], rows
        )
        rows = ([model, *float32_errors(model)] for model in MODELS)
        print_table("float32 against float64", ["Model", "Curves", "Plug-in", "Bootstrap"], rows)
