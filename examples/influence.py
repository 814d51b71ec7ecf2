"""How much each patient moves a restricted mean, through the bandwidth and all, by one gradient.

Usage: python examples/influence.py [output.png]
"""

import sys

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core

HORIZON = 24.0


@jax.jit
def restricted_mean(weight: jax.Array, time: jax.Array, event: jax.Array) -> jax.Array:
    """The area under the presmoothed survival curve, up to the horizon."""
    sample = core.make_sample(time, event, weight)
    smooth = core.smooth_events(sample, bandwidths.plugin(sample).presmoothing)
    starts = jnp.append(0.0, jnp.minimum(sample.time, HORIZON))
    return jnp.diff(starts, append=HORIZON) @ core.survival(smooth, starts)


def main(path: str = "influence.png") -> None:
    """Compare the derivative in each weight with what deleting that patient does."""
    data = jps.datasets.alloauto()
    time, event = (data[name][data["type"] == 1] for name in ("time", "delta"))
    ones = np.ones(len(time))
    mean, influence = jax.value_and_grad(restricted_mean)(ones, time, event)
    deleted = np.array([mean - restricted_mean(w, time, event) for w in 1 - np.eye(len(time))])
    print(f"Mean months free of relapse within {HORIZON:g}: {mean:.2f}")
    print(f"Standard error from the influences: {jnp.linalg.norm(influence):.2f}")
    print(f"Correlation with deletion: {np.corrcoef(influence, deleted)[0, 1]:.3f}")

    figure, ax = plt.subplots(layout="constrained")
    for value, label, colour in ((1, "Death or relapse", "#D55E00"), (0, "Censored", "#0072B2")):
        ax.plot(time[event == value], influence[event == value], "o", color=colour, label=label)
    ax.plot(time, deleted, "k+", label="By deleting the patient")
    ax.set(xlabel="Months", ylabel="Influence on the restricted mean (months)")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*sys.argv[1:])
