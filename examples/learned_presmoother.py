"""Train a small network for P(event | time), end to end, to make the survival curve accurate.

The loss is not how well p fits the indicators, but how well the curve of a small subsample,
presmoothed by the network, matches the Kaplan-Meier curve of a large earlier cohort. The network
sees each row's time and the subsample's own kernel estimate of p, so it learns how far to trust
that estimate. It is then judged against the truth, on new small studies.

Usage: python examples/learned_presmoother.py
"""

import jax
import jax.numpy as jnp
import optax

from jaxpresmooth import bandwidths, core, simulate

Network = dict[str, jax.Array]

MODEL = simulate.paper_2013("I")
COHORT, STUDY, HIDDEN = 5000, 40, 8
AT = jnp.linspace(0.6, 1.0, 20)


def presmooth(network: Network, sample: core.Sample) -> core.Sample:
    """The sample with the network's probabilities for its events."""
    local = core.smooth_events(sample, jnp.exp(network["log_bandwidth"])).event
    features = jnp.stack([sample.time - 0.8, local - 0.5, jnp.ones_like(local)], axis=1)
    return core.with_event(
        sample, jax.nn.sigmoid(jnp.tanh(features @ network["in"]) @ network["out"])
    )


def train(key: jax.Array, steps: int = 400) -> Network:
    """Adam on subsamples of one cohort."""
    for_cohort, for_start, for_steps = jax.random.split(key, 3)
    time, event = MODEL.draw(for_cohort, COHORT)
    target = core.survival(core.make_sample(time, event), AT)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.03, steps))

    def loss(network: Network, rows: jax.Array) -> jax.Array:
        method = core.Estimator(presmoother=jax.tree_util.Partial(presmooth, network))

        def error(rows: jax.Array) -> jax.Array:
            curve = method(core.make_sample(time[rows], event[rows]), AT)
            return jnp.mean((curve - target) ** 2)

        return jnp.mean(jax.vmap(error)(rows))

    def step(carry: tuple, key: jax.Array) -> tuple[tuple, None]:
        network, state = carry
        gradient = jax.grad(loss)(network, jax.random.randint(key, (32, STUDY), 0, COHORT))
        update, state = optimiser.update(gradient, state)
        return (optax.apply_updates(network, update), state), None

    network = {
        "in": jax.random.normal(for_start, (3, HIDDEN)),
        "out": jnp.zeros(HIDDEN),
        "log_bandwidth": jnp.log(0.3),
    }
    start = network, optimiser.init(network)
    return jax.lax.scan(step, start, jax.random.split(for_steps, steps))[0][0]


def main() -> None:
    """Train, and print each estimator's error over Kaplan-Meier's."""
    network = train(jax.random.key(0))

    def errors(key: jax.Array) -> dict[str, jax.Array]:
        sample = MODEL.sample(key, STUDY)
        samples = {
            "Kaplan-Meier": sample,
            "Kernel, plug-in": core.smooth_events(sample, bandwidths.plugin(sample).presmoothing),
            "Network": presmooth(network, sample),
        }
        truth = MODEL.lifetime.survival(AT)
        return {name: jnp.mean((core.survival(s, AT) - truth) ** 2) for name, s in samples.items()}

    values = simulate.run(errors, 2000, seed=1, keep=True).values
    for name in ("Kernel, plug-in", "Network"):
        ratio = simulate.ratio_of_means(values[name], values["Kaplan-Meier"])
        share = f"{ratio.value:.2f} ± {ratio.standard_error:.2f}"
        print(f"{name}: {share} of Kaplan-Meier's squared error")


if __name__ == "__main__":
    main()
