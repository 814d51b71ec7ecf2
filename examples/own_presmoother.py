"""A new presmoother, from idea to a paper's table. Usage: python examples/own_presmoother.py"""

import jax
import jax.numpy as jnp

from jaxpresmooth import bandwidths, core, inference, simulate

MODEL, AT = simulate.paper_2013("I"), jnp.linspace(0.55, 0.9, 8)


def two_piece(rows: core.Sample) -> core.Sample:
    """Each event becomes the share of events on its side of the mean time."""
    early = rows.time <= jnp.average(rows.time, weights=rows.weight)
    shares = [jnp.average(rows.event, weights=rows.weight * side) for side in (early, ~early)]
    return core.with_event(rows, jnp.where(early, *shares))


METHODS = {
    "Kaplan-Meier": core.Estimator("survival", presmoother="none"),
    "plug-in": bandwidths.plugin_estimator("survival"),
    "default": bandwidths.default_estimator("survival"),
    "two-piece": core.Estimator("survival", presmoother=two_piece),
}


def replicate(key: jax.Array, n: float, censored: float) -> dict[str, dict[str, jax.Array]]:
    """Each method's curve and limits. Floats are traced, so all six cells share one program."""
    sample, found = MODEL.with_censored_share(censored).sample(key, n, max_n=200), {}
    for name, method in METHODS.items():
        lower, upper = inference.interval(method, sample, AT)
        found[name] = {"value": method(sample, AT), "lower": lower, "upper": upper}
    return found


if __name__ == "__main__":
    design = {"n": [50.0, 100.0, 200.0], "censored": [0.3, 0.6]}
    study = simulate.run(replicate, 500, design=design, keep=True)
    measures = study.performance(MODEL.lifetime.survival, at=AT, reference="Kaplan-Meier")
    print(measures)
    measures.plot("mise_ratio", "n").figure.savefig("own_presmoother.png")
