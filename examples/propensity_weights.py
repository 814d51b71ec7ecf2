"""Survival in two arms after weighting by a fitted propensity, with errors that include the fit.

Sicker patients are treated more often. A logistic model of the treatment gives weights that undo
that. The jackknife differentiates through the model, so its error allows for the weights having
been estimated. A simulation then measures how often the 95% intervals hold the truth.

Usage: python examples/propensity_weights.py
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxpresmooth import core, inference, simulate

AT, HAZARD_RATIO = 1.0, 0.6


def draw(key: jax.Array, n: int) -> tuple[core.Sample, dict[str, jax.Array]]:
    """A study, with its covariates in the order of its rows."""
    keys = jax.random.split(key, 4)
    severity = jax.random.uniform(keys[0], (n,), minval=-1)
    treated = 1.0 * jax.random.bernoulli(keys[1], jax.nn.sigmoid(severity))
    rate = jnp.exp(2 * severity) * HAZARD_RATIO**treated
    life, censoring = (
        jax.random.exponential(keys[2], (n,)) / rate,
        4 * jax.random.uniform(keys[3], (n,)),
    )
    sample = core.make_sample(jnp.minimum(life, censoring), life <= censoring)
    design = jnp.stack([jnp.ones(n), severity], axis=1)
    return core.in_time_order(sample, {"design": design, "treated": treated})


def propensity(weight: jax.Array, design: jax.Array, treated: jax.Array) -> jax.Array:
    """Logistic regression. It must use the weights, or the jackknife would not see it."""
    coefficients = jnp.zeros(design.shape[1])
    for _ in range(5):
        p = jax.nn.sigmoid(design @ coefficients)
        information = (design.T * weight * p * (1 - p)) @ design
        coefficients += jnp.linalg.solve(information, design.T @ (weight * (treated - p)))
    return jax.nn.sigmoid(design @ coefficients)


def gain(sample: core.Sample, covariates: dict[str, jax.Array]) -> jax.Array:
    """The difference in weighted survival."""
    p = (
        covariates["propensity"]
        if "propensity" in covariates
        else propensity(sample.weight, **covariates)
    )
    treated, control = (
        core.survival(core.with_weight(sample, sample.weight * factor), AT)
        for factor in (covariates["treated"] / p, (1 - covariates["treated"]) / (1 - p))
    )
    return treated - control


def replicate(key: jax.Array, n: int) -> dict[str, jax.Array]:
    """The estimate, and its error with the weights as fitted and as if they were known."""
    sample, covariates = draw(key, n)
    known = covariates | {"propensity": propensity(jnp.ones(n), **covariates)}
    return {
        "estimate": gain(sample, covariates),
        "Including the fit": jnp.sqrt(inference.jackknife(gain, sample, covariates)),
        "Weights taken as known": jnp.sqrt(inference.jackknife(gain, sample, known)),
    }


def main(n: int = 400, replicates: int = 10_000) -> dict[str, float]:
    """Print and return the coverage."""
    rate = np.exp(2 * np.linspace(-1, 1, 10_001))
    truth = np.mean(np.exp(-HAZARD_RATIO * rate * AT) - np.exp(-rate * AT))
    errors = simulate.run(lambda key: replicate(key, n), replicates, keep=True).values
    estimates = errors.pop("estimate")
    print(
        f"Truth {truth:.4f}; estimates {estimates.mean():.4f}, with deviation {estimates.std():.4f}"
    )
    coverage = {name: np.mean(abs(estimates - truth) < 1.96 * x) for name, x in errors.items()}
    for name, error in errors.items():
        print(f"{name}: mean error {error.mean():.4f}, coverage {coverage[name]:.1%}")
    return coverage


if __name__ == "__main__":
    main()
