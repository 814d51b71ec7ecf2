"""What presmoothing does, where it helps, and where it does not.

Usage: python examples/why_presmooth.py [output.png]
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import jaxpresmooth as jps

N, SAMPLES, BANDWIDTH = 60, 400, 0.5
AT = np.linspace(0.02, 1.2, 60)


def draw(rng: np.random.Generator, *, has_deadline: bool) -> tuple[np.ndarray, np.ndarray]:
    """Exponential lifetimes. Censoring is gradual, or else takes half of them at time 0.6."""
    life, censoring = rng.exponential([[1], [0.6]], (2, N))
    if has_deadline:
        censoring = np.where(rng.random(N) < 0.5, 0.6, 2)
    return np.minimum(life, censoring), life <= censoring


def plot_errors(ax: Axes, rng: np.random.Generator, *, has_deadline: bool) -> None:
    """Each estimator's root mean squared error over many samples."""
    samples = [draw(rng, has_deadline=has_deadline) for _ in range(SAMPLES)]
    for label, bandwidth in {
        "Kaplan-Meier": 0,
        "Presmoothed": BANDWIDTH,
        "Default": "auto",
    }.items():
        curves = np.array([jps.presmooth(*rows, bandwidth=bandwidth)(AT) for rows in samples])
        ax.plot(AT, np.sqrt(np.mean((curves - np.exp(-AT)) ** 2, axis=0)), label=label)
    title = "Half censored at time 0.6" if has_deadline else "Heavy, gradual censoring"
    ax.set(title=title, xlabel="Time", ylabel="Root mean squared error", ylim=(0, None))
    ax.legend(frameon=False)


def main(path: str = "why_presmooth.png") -> None:
    """One sample's curves, and the errors under two kinds of censoring."""
    warnings.simplefilter("ignore", jps.PresmoothWarning)  # of the very misfit that is shown
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
    rng = np.random.default_rng(0)
    rows = draw(rng, has_deadline=False)
    for label, bandwidth in {"Kaplan-Meier": 0, "Presmoothed": BANDWIDTH}.items():
        axes[0].step(*_steps(jps.presmooth(*rows, bandwidth=bandwidth)), where="post", label=label)
    axes[0].plot(AT, np.exp(-AT), "k:", label="Truth")
    axes[0].set(title=f"One sample of {N}", xlabel="Time", ylabel="Survival", xlim=(0, AT[-1]))
    axes[0].legend(frameon=False)
    plot_errors(axes[1], rng, has_deadline=False)
    plot_errors(axes[2], rng, has_deadline=True)
    figure.savefig(path, dpi=90)


def _steps(fit: jps.Fit) -> tuple[np.ndarray, np.ndarray]:
    return np.append(0, fit.times), np.append(1, fit.estimate)


if __name__ == "__main__":
    main(*sys.argv[1:])
