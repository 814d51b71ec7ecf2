"""The level and power of the log-rank tests at 5%.

Usage: python -m benchmarks.accuracy.logrank [replicates]
"""

import dataclasses
import sys

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import platform_text, print_table
from benchmarks.accuracy._models import BUMP, HUMP
from benchmarks.accuracy._studies import in_parallel
from jaxpresmooth import core, inference
from jaxpresmooth.simulate import Lifetime, Model, weibull

SIZES = (50, 150, 1000)
LIFE, LONGER = weibull(1.5), weibull(1.5, 1.25)
USUAL, HEAVY, LIGHT = weibull(1.0, 1.2), weibull(1.0, 0.5), weibull(1.0, 4.0)


def until(end: float) -> Lifetime:
    """Light censoring, and then follow-up ends for all."""
    return dataclasses.replace(LIGHT, inverse=lambda total: jnp.minimum(4 * total, end))


@dataclasses.dataclass(frozen=True)
class Groups:
    """A design of groups, whose subjects take turns at being drawn from each of the models."""

    models: tuple[Model, ...]
    labels: tuple[int, ...] = (0, 1)

    def group(self, n: int) -> np.ndarray:
        """Each subject's label."""
        return np.resize(self.labels, n)

    def sample(self, key: jax.Array, n: int) -> core.Sample:
        """All groups' rows."""
        keys = jax.random.split(key, len(self.models))
        draws = jnp.array([model.draw(k, n) for model, k in zip(self.models, keys, strict=True)])
        return core.make_sample(*draws[self.group(n), :, np.arange(n)].T)


def alike(life: Lifetime, *censoring: Lifetime, labels: tuple[int, ...] = (0, 1)) -> Groups:
    """Groups that differ in their censoring alone."""
    return Groups(tuple(Model(life, one) for one in censoring), labels)


LEVEL = {
    "Equal censoring": alike(LIFE, USUAL, USUAL),
    "Unequal censoring": alike(LIFE, HEAVY, LIGHT),
    "Unequal, groups 1 to 3": alike(LIFE, HEAVY, LIGHT, labels=(0, 1, 1, 1)),
    "Unequal, three groups": alike(LIFE, HEAVY, USUAL, LIGHT, labels=(0, 1, 2)),
    "Unequal, humped hazard": alike(HUMP.lifetime, HEAVY, LIGHT),
    "Unequal, bumpy hazard": alike(BUMP.lifetime, HEAVY, weibull(3.0, 2.0)),
    "Follow-up ends on different days": alike(LIFE, until(0.6), until(1.5)),
}
POWER = {
    "Hazard ratio 0.72, equal censoring": Groups((Model(LIFE, USUAL), Model(LONGER, USUAL))),
    "Hazard ratio 0.72, unequal censoring": Groups((Model(LIFE, HEAVY), Model(LONGER, LIGHT))),
}


def p_values(_: jax.Array, sample: core.Sample, group: jax.Array, groups: int) -> jax.Array:
    """The presmoothed test's p-value, at the bandwidth of `jps.logrank`, and the classical one."""
    window = jnp.diff(jnp.quantile(sample.time, jnp.array([0.2, 0.8])))[0]
    return jnp.stack(
        [
            inference.chi_square(inference.logrank(sample, group, groups, presmoothing=b)).p_value
            for b in (window * len(group) ** (-1 / 3), None)
        ]
    )


def main(replicates: int = 4000) -> None:
    """Print the share of tests that reject."""
    program = jax.jit(p_values, static_argnums=3)

    def cell(case: Groups, n: int) -> str:
        found = in_parallel(program, case, n, replicates, case.group(n), len(case.models))
        return "{:.1f} ({:.1f})".format(*100 * np.mean(found < 0.05, axis=0))

    rows = ([name, *(cell(case, n) for n in SIZES)] for name, case in (LEVEL | POWER).items())
    title = f"Percent rejected, presmoothed (classical); {replicates} replicates; {platform_text()}"
    print_table(title, ["Case", *(f"n = {n}" for n in SIZES)], rows)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*map(int, sys.argv[1:]))
