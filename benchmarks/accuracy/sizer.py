"""SiZer's error rate and power.

Usage: python -m benchmarks.accuracy.sizer
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import platform_text, print_table
from jaxpresmooth import core, inference

SIZES, REPLICATES = (100, 400, 2000), 1000


@functools.partial(jax.jit, static_argnames=("n", "smoother", "rounded"))
def findings(
    keys: jax.Array, n: int, censored: float, bump: float, smoother: str, rounded: bool = False
) -> jax.Array:
    """Whether each map has any colour, and whether it has both flanks of the bump.

    The hazard is 1, plus a normal bump of this height at 0.7, with a standard deviation of 0.1.
    Rounded times are rounded up to eighths, and the map is not told so.
    """
    grid = jnp.linspace(0, 30, 6001)
    cumulative = grid + bump * 0.1 * jnp.sqrt(2 * jnp.pi) * jax.scipy.stats.norm.cdf(grid, 0.7, 0.1)

    def one(key: jax.Array) -> jax.Array:
        life, censoring = jax.random.exponential(key, (2, n))
        life, censoring = jnp.interp(life, cumulative, grid), censoring * (1 - censored) / censored
        if rounded:
            life, censoring = jnp.ceil(8 * life) / 8, jnp.ceil(8 * censoring) / 8
        sample = core.make_sample(jnp.minimum(life, censoring), life <= censoring)
        found = inference.sizer(sample, smoother=smoother, threshold="map")
        rises = (found.sign == 1) & (jnp.abs(found.times - 0.55) < 0.15)
        falls = (found.sign == -1) & (jnp.abs(found.times - 0.85) < 0.15)
        return jnp.stack([jnp.any(found.sign != 0), rises.any() & falls.any()])

    return jax.lax.map(one, keys)


def main() -> None:
    """Print shares of maps, whose Monte Carlo error is 0.7% at a share of 5%, and at most 1.6%."""
    keys, rows = jax.random.split(jax.random.key(0), REPLICATES), []
    for n in SIZES:
        for censored in (0.0, 0.3, 0.6):
            flat, bump = (
                np.mean(findings(keys, n, censored, height, "local_linear"), axis=0)
                for height in (0.0, 2.0)
            )
            paper = np.mean(findings(keys[:200], n, censored, 0.0, "kernel"), axis=0)
            rounded = np.mean(findings(keys, n, censored, 0.0, "local_linear", True), axis=0)
            shares = flat[0], rounded[0], paper[0], *bump
            rows.append([n, f"{censored:.0%}", *(f"{share:.1%}" for share in shares)])
    header = [
        "n",
        "Censored",
        "Flat: any colour",
        "The same, rounded times",
        "The same, kernel slopes",
        "Bump: any colour",
        "Bump: both flanks",
    ]
    print_table(f"{REPLICATES} maps a cell; 200 with kernel slopes", header, rows)


if __name__ == "__main__":
    print(platform_text())
    with jax.enable_x64(True):
        main()
