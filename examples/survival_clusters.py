"""Train a network, in minibatches, to split patients into groups whose survival differs.

The network gives each patient a share in each group, and the loss is the log-rank statistic of
those soft groups. The groups are then judged on patients that the network has not seen.

Usage: python examples/survival_clusters.py [output.png]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxpresmooth as jps
from jaxpresmooth import core, inference

Network = list[jax.Array]
FEATURES, HIDDEN, GROUPS, BATCH = 6, 16, 3, 64


def cohort(key: jax.Array, n: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Features, times and events. Risk depends on one feature, and on the size of another."""
    for_features, for_life, for_censoring = jax.random.split(key, 3)
    x = jax.random.normal(for_features, (n, FEATURES))
    life = jax.random.exponential(for_life, (n,)) / jnp.exp(x[:, 0] + 1.5 * jnp.abs(x[:, 1]) - 3)
    censoring = jax.random.uniform(for_censoring, (n,), maxval=6)
    return x, jnp.minimum(life, censoring), life <= censoring


def shares(network: Network, x: jax.Array) -> jax.Array:
    """Each patient's share in each group."""
    first, bias, second = network
    return jax.nn.softmax(jnp.tanh(x @ first + bias) @ second)


def loss(network: Network, x: jax.Array, time: jax.Array, event: jax.Array) -> jax.Array:
    """A batch without events, or with an empty group, has a finite gradient too."""
    soft = shares(network, x)
    statistic = inference.chi_square(
        inference.logrank(core.make_sample(time, event), soft)
    ).statistic
    # The statistic alone would favour a tiny group of those who die first.
    return -jnp.log1p(statistic) - 0.2 * jnp.sum(jnp.log(jnp.mean(soft, axis=0) + 0.01))


def train(key: jax.Array, columns: tuple[jax.Array, ...], steps: int) -> Network:
    """Adam, on rows that are drawn anew for each step."""
    for_first, for_bias, for_second, for_steps = jax.random.split(key, 4)
    network = [
        jax.random.normal(for_first, (FEATURES, HIDDEN)) / FEATURES**0.5,
        jax.random.normal(for_bias, (HIDDEN,)),
        jax.random.normal(for_second, (HIDDEN, GROUPS)) / HIDDEN**0.5,
    ]
    optimiser = optax.adam(0.01)

    def step(carry: tuple, key: jax.Array) -> tuple[tuple, None]:
        network, state = carry
        rows = jax.random.randint(key, (BATCH,), 0, len(columns[0]))
        gradient = jax.grad(loss)(network, *(column[rows] for column in columns))
        update, state = optimiser.update(gradient, state)
        return (optax.apply_updates(network, update), state), None

    start = network, optimiser.init(network)
    return jax.lax.scan(step, start, jax.random.split(for_steps, steps))[0][0]


def main(path: str = "survival_clusters.png", n: int = 4000, steps: int = 2000) -> jps.Fits:
    """Train, and show the groups of new patients."""
    network = train(jax.random.key(0), cohort(jax.random.key(1), n), steps)
    x, time, event = cohort(jax.random.key(2), n)
    group = np.argmax(shares(network, x), axis=1)
    fits = jps.presmooth(time, event, by=group)
    print(jps.logrank(time, event, by=group))
    fits.plot(censoring=False, at_risk=True).figure.savefig(path, dpi=100)
    return fits


if __name__ == "__main__":
    main(*sys.argv[1:])
