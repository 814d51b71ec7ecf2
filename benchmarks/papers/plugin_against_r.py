"""Why the hazard plug-in's cells of the 2013 table differ: R and we, on the same samples.

Usage: python -m benchmarks.papers.plugin_against_r [II] [IV]

Needs R's survPresmooth.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import print_table, run_r
from benchmarks.papers._cells import cell
from jaxpresmooth import bandwidths, core, simulate

REPLICATES, N = 200, 150
R_FITS = """library(survPresmooth)
for (one in split(d, d$replicate)) {
  fit <- presmooth(time, event, one, "h", "plug-in")
  plain <- presmooth(time, event, one, "h", "plug-in", presmoothing = FALSE)
  cat(fit$bandwidth, tail(plain$bandwidth, 1), fit$pilot.bw[1:2], "")
}"""


def compare(name: str) -> list[str]:
    """The median ISE ratio three ways, and our presmoothed MISE over R's."""
    model = simulate.paper_2013(name)
    time, event = jax.vmap(lambda key: model.draw(key, N))(
        jax.random.split(jax.random.key(0), REPLICATES)
    )
    table = {
        "replicate": np.arange(REPLICATES).repeat(N),
        "time": time.ravel(),
        "event": event.ravel(),
    }
    theirs = run_r(R_FITS, d=table).reshape(REPLICATES, 5)
    at = jnp.linspace(*model.observed.quantile(jnp.array([0.2, 0.8])), 101)

    def errors(row: tuple[jax.Array, ...]) -> jax.Array:
        sample, (b1, b2, plain, *pilots) = core.make_sample(*row[:2]), row[2]
        pairs = [(b1, b2), (0.0, plain)]
        for given in (bandwidths.Pilots(*pilots), None):
            chosen = bandwidths.plugin(sample, "h", pilots=given)
            pairs += [
                chosen[:2],
                bandwidths.plugin(sample, "h", classical=True, pilots=chosen.pilots)[:2],
            ]
        curves = jnp.stack(
            [core.hazard(core.smooth_events(sample, b1), at, b2) for b1, b2 in pairs]
        )
        return jnp.mean((curves - model.lifetime.hazard(at)) ** 2, axis=1)

    ise = np.asarray(jax.lax.map(errors, (time, event, theirs))).T
    ratios = [simulate.median(ise[i + 1] / ise[i]) for i in (0, 2, 4)]
    return [name, *(cell(x, None) for x in (*ratios, simulate.ratio_of_means(ise[4], ise[0])))]


if __name__ == "__main__":
    header = ["Model", "R's bandwidths", "Ours, from R's pilots", "Ours", "Our MISE over R's"]
    with jax.enable_x64(True):
        print_table(
            f"n = {N}, {REPLICATES} replicates", header, map(compare, sys.argv[1:] or ("II", "IV"))
        )
