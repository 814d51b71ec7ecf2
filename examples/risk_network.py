"""From a small network's risks to predicted survival in the colon trial, beside Cox's model.

Both models and their baselines are fitted to half of the patients. The other half gives the
concordance, and the AUC, Brier score and calibration at five years, with bootstrap limits.

Usage: python examples/risk_network.py
"""

import pathlib

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference

YEARS, HORIZON, BINS = jnp.linspace(0, 8, 161), 5.0, 5


def network(layers: list[jax.Array], x: jax.Array) -> jax.Array:
    """Log risks, from one hidden layer."""
    return jnp.tanh(x @ layers[0] + layers[1]) @ layers[2]


@jax.jit
def train(key: jax.Array, sample: core.Sample, x: jax.Array) -> list[jax.Array]:
    """Minimise Cox's loss with a penalty on the weights."""
    shapes, optimiser = [(x.shape[1], 8), (8,), (8,)], optax.adam(0.02)
    layers = [
        jax.random.normal(k, s) / 3 for k, s in zip(jax.random.split(key, 3), shapes, strict=True)
    ]

    def loss(layers: list[jax.Array]) -> jax.Array:
        penalty = sum(jnp.sum(layer**2) for layer in layers)
        return penalty - inference.partial_likelihood(sample, network(layers, x))

    def step(_: int, state: tuple) -> tuple:
        update, memory = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return optax.apply_updates(state[0], update), memory

    return jax.lax.fori_loop(0, 500, step, (layers, optimiser.init(layers)))[0]


def scores(sample: core.Sample, predicted: jax.Array) -> dict[str, jax.Array]:
    """How well survival at the horizon is predicted; and in each fifth, Kaplan-Meier's value."""
    fifth = jnp.searchsorted(jnp.quantile(predicted, jnp.arange(1, BINS) / BINS), predicted)
    groups = jax.vmap(lambda k: core.reweight(sample, fifth == k))(jnp.arange(BINS))
    return {
        "Concordance": inference.concordance(sample, -predicted),
        "AUC": inference.auc(sample, -predicted, HORIZON).value,
        "Brier score": inference.brier_score(sample, predicted, HORIZON).value,
        "predicted": groups.weight @ predicted / groups.weight.sum(axis=1),
        "observed": jax.vmap(core.survival, (0, None))(groups, HORIZON),
    }


def main(path: str | pathlib.Path = "risk_network.png", resamples: int = 1000) -> dict[str, dict]:
    """Print and return each model's scores, and draw some curves and the calibration."""
    colon = jps.datasets.colon()
    colon = {name: column[~np.isnan(colon["nodes"])] for name, column in colon.items()}
    arms = [colon["treatment"] == arm for arm in ("Lev", "Lev+5FU")]
    x = np.column_stack([(colon["age"] - 60) / 12, (colon["nodes"] - 4) / 4, *arms])
    (fitting, old), (testing, new) = (
        core.in_time_order(
            core.make_sample(colon["days"][k::2] / 365.25, colon["died"][k::2]), x[k::2]
        )
        for k in (0, 1)
    )
    layers, slopes = (
        train(jax.random.key(0), fitting, old),
        inference.cox(fitting, old).coefficients,
    )
    models = {"Network": lambda x: network(layers, x), "Cox's model": lambda x: x @ slopes}

    figure, (curves, calibration) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    shown, results = jnp.argsort(new[:, 1])[jnp.array([20, 220, 420])], {}
    for (name, risk), colour in zip(models.items(), ("C0", "C1"), strict=True):
        times, method = jnp.append(YEARS, HORIZON), bandwidths.default_estimator()
        survival = inference.predicted_survival(fitting, risk(old), risk(new), times, method)
        found = inference.bootstrap(
            jax.random.key(1), scores, testing, survival[:, -1], resamples=resamples
        )
        results[name], (lower, upper) = found.estimate, found.interval()
        print(name)
        for k in ("Concordance", "AUC", "Brier score"):
            print(f"  {k}: {found.estimate[k]:.3f} ({lower[k]:.3f} to {upper[k]:.3f})")
        curves.step(YEARS, survival[shown, :-1].T, color=colour, where="post")[0].set_label(name)
        calibration.plot(found.estimate["predicted"], found.estimate["observed"], "o", c=colour)
        calibration.vlines(
            found.estimate["predicted"], lower["observed"], upper["observed"], colour
        )
    curves.plot(YEARS, core.survival(testing, YEARS), "k:", label="Kaplan-Meier, all patients")
    curves.set(xlabel="Years", ylabel="Survival", ylim=(0, 1), title="Three new patients")
    curves.legend(loc="lower left")
    calibration.axline((0.5, 0.5), slope=1, color="grey", linewidth=0.8)
    calibration.set(
        xlabel="Predicted survival", ylabel="Observed", title="Calibration at five years"
    )
    figure.savefig(path)
    return results


if __name__ == "__main__":
    main()
