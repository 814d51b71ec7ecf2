"""Predict five-year survival in pbc from age and sex, with three losses that allow for censoring.

One logistic model is fitted to pseudo-values by least squares, and one to the Brier score. The
third model is Cox's. All are judged on the other half of the patients.

Usage: python examples/censored_regression.py
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxpresmooth as jps
from jaxpresmooth import core, inference

HORIZON = 5 * 365.25


def predict(coefficients: jax.Array, x: jax.Array) -> jax.Array:
    """The chance of being alive at the horizon."""
    return jax.nn.sigmoid(x @ coefficients)


def minimise(loss: Callable[[jax.Array], jax.Array], steps: int = 500) -> jax.Array:
    """Adam, from coefficients of 0."""
    optimiser, start = optax.adam(0.05), jnp.zeros(3)

    def step(_: int, carry: tuple) -> tuple:
        update, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return optax.apply_updates(carry[0], update), state

    return jax.lax.fori_loop(0, steps, step, (start, optimiser.init(start)))[0]


def main() -> dict[str, float]:
    """Print and return each model's Brier score."""
    pbc = jps.datasets.pbc()
    time, event = pbc["time"], pbc["status"] == 2
    x = np.column_stack([np.ones(len(time)), (pbc["age"] - 50) / 10, pbc["sex"] == "m"])
    train, test = slice(0, None, 2), slice(1, None, 2)

    # Pseudo-values are computed once, and are then an ordinary outcome.
    fit = jps.presmooth(time[train], event[train], presmoothing="none")
    outcome = fit.pseudo_values(HORIZON)
    by_pseudo_values = minimise(lambda c: jnp.mean((predict(c, x[train]) - outcome) ** 2))

    sample = core.make_sample(time[train], event[train])
    by_brier = minimise(
        lambda c: inference.brier_score(sample, predict(c, x[train]), HORIZON).value
    )

    by_cox = minimise(lambda c: -inference.partial_likelihood(sample, x[train] @ c))
    # Breslow's baseline is the cumulative hazard of rows that count by their risk while at risk.
    risk = jnp.exp(x @ by_cox)
    by_risk = core.make_sample(time[train], event[train], risk[train])
    baseline = core.cumulative_hazard(
        core.with_event(by_risk, by_risk.event / by_risk.weight), HORIZON
    )

    predictions = {
        "Kaplan-Meier, for everyone": np.full(len(x[test]), fit(HORIZON)),
        "Fitted to pseudo-values": predict(by_pseudo_values, x[test]),
        "Fitted to the Brier score": predict(by_brier, x[test]),
        "Fitted to Cox's partial likelihood": jnp.exp(-baseline * risk[test]),
    }
    censoring = jps.censoring(time[test], event[test])
    scores = {name: censoring.brier_score(p, HORIZON) for name, p in predictions.items()}
    held_out = core.make_sample(time[test], event[test])
    for name, score in scores.items():
        ranking = inference.concordance(held_out, -predictions[name])
        print(f"{name}: Brier score {score:.4f}, concordance {ranking:.3f}")
    return scores


if __name__ == "__main__":
    main()
