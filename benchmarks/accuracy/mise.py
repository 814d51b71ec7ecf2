"""The automatic estimators' MISE against the classical ones, our plug-in, and R's peers.

Usage: python -m benchmarks.accuracy.mise [--keep folder] [--only-peers | --only-steps]

The error is integrated between the true 20% and 80% quantiles of the observed time, and again over
the whole follow-up, from the 2% to the 98% quantile. Each ratio is the other's MISE over ours on
the same samples. Peers are slow, so they take only the first samples, at n = 150; `--keep` stores
their curves for a later run. `--only-steps` takes S and Λ alone, which need no peers.
"""

import argparse
import dataclasses
import functools
import pathlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks._harness import platform_text, print_table
from benchmarks.accuracy._models import SET_A, SET_B, SET_C
from benchmarks.accuracy._peers import PEERS, peer_curves
from benchmarks.accuracy._studies import draw_samples, in_parallel
from jaxpresmooth import bandwidths, core, simulate

REPLICATES = {150: 400, 50: 200, 1000: 200}
# The samples for survPresmooth's hazard, for the other hazards, and for survPresmooth's density.
PEER_REPLICATES = (150, 40, 25)
STRETCHES, POINTS = {"the middle": (0.2, 0.8), "the whole follow-up": (0.02, 0.98)}, 61
CURVES = {"survival": "S", "cumulative_hazard": "Λ", "hazard": "λ", "density": "f"}


@dataclasses.dataclass(frozen=True)
class Drawn:
    """Samples that are drawn once, so that R can have them too."""

    time: np.ndarray
    event: np.ndarray
    at: np.ndarray
    model: simulate.Model


def model_sets(n: int) -> dict[str, dict[str, simulate.Model]]:
    """The sets of models that are reported apart at this size."""
    return {"Set A": SET_A, "Set B": SET_B} | ({"Set C": SET_C} if n == 150 else {})


def draw(model: simulate.Model, n: int) -> Drawn:
    """The samples that `in_parallel` draws, and the points of each stretch in turn."""
    sample, _ = draw_samples(model, n, REPLICATES[n])
    ends = [model.observed.quantile(jnp.array(shares)) for shares in STRETCHES.values()]
    at = np.concatenate([np.linspace(*pair, POINTS) for pair in ends])
    return Drawn(sample.time, sample.event, at, model)


@functools.partial(jax.jit, static_argnums=0)
def our_curves(
    estimands: tuple[str, ...], _: jax.Array, sample: core.Sample, at: jax.Array
) -> dict:
    """Every curve by "auto", by the plug-in, and for step curves without presmoothing."""
    automatic, curves = bandwidths.auto(sample, "hazard").estimator, {}
    chosen = {estimand: bandwidths.plugin(sample, estimand) for estimand in estimands}
    for estimand in estimands:
        plugin = core.Estimator(estimand, *chosen[estimand][:2], boundary="left")
        # Past follow-up our rates are unknown. They are scored as 0 there, as kernels give.
        ours = dataclasses.replace(automatic, estimand=estimand)(sample, at)
        curves[estimand, "auto"] = jnp.where(at > sample.time[-1], jnp.nan_to_num(ours), ours)
        curves[estimand, "plug-in"] = plugin(sample, at)
        if plugin.smoothing is None:
            curves[estimand, "classical"] = core.Estimator(estimand)(sample, at)
    if "hazard" in estimands:
        varying = bandwidths.varying(sample, chosen["hazard"], "hazard")
        local = core.Estimator("hazard", chosen["hazard"].presmoothing, varying, boundary="left")
        curves["hazard", "varying"] = local(sample, at)
    return curves


def their_curves(name: str, n: int, drawn: Drawn, folder: pathlib.Path | None) -> dict:
    """The peers' curves, from the folder if they are there."""
    curves = {}
    for estimand, peers in PEERS.items():
        for peer, call in peers.items():
            count = PEER_REPLICATES[2 if estimand == "density" else peer != "survPresmooth"]
            path = folder and folder / f"{name} {n} {estimand} {peer} {count}.npy"
            if path and path.exists():
                curves[estimand, peer] = np.load(path)
                continue
            found = peer_curves(*call, drawn.time[:count], drawn.event[:count], drawn.at)
            curves[estimand, peer] = found
            if path:
                np.save(path, found)
    return curves


def ratios(drawn: Drawn, curves: dict, stretch: int) -> dict[tuple[str, str], simulate.Estimate]:
    """Each other estimator's MISE over ours."""

    def errors(estimand: str, method: str) -> np.ndarray:
        truth = np.asarray(getattr(drawn.model.lifetime, estimand)(drawn.at))
        squares = (curves[estimand, method] - truth) ** 2
        return squares.reshape(len(squares), -1, POINTS)[:, stretch].mean(axis=1)

    found = {}
    for estimand, method in curves:
        theirs, ours = errors(estimand, method), errors(estimand, "auto")
        assert np.isfinite(ours).all()
        if method != "auto" and np.isfinite(theirs).sum() > 1:
            found[estimand, method] = simulate.ratio_of_means(theirs, ours[: len(theirs)])
    return found


def report(
    n: int, stretch: str, table: dict[str, dict[tuple[str, str], simulate.Estimate]]
) -> None:
    """A row for each model, and the geometric means with their Monte Carlo errors."""
    seen = dict.fromkeys(key for row in table.values() for key in row)
    columns = sorted(seen, key=lambda key: list(CURVES).index(key[0]))

    def mean(models: Any, key: tuple[str, str]) -> str:
        cells = np.array([table[name][key][:2] for name in models if key in table[name]])
        value = np.exp(np.log(cells[:, 0]).mean())
        error = value * np.linalg.norm(cells[:, 1] / cells[:, 0]) / len(cells)
        return f"**{value:.2f}** ± {max(error, 0.01):.2f}"  # never shown as 0

    def cell(found: simulate.Estimate | None) -> str:
        return (
            ""
            if found is None
            else f"{found.value:.2f}" + f" [{found.failed} failed]" * bool(found.failed)
        )

    rows = []
    for title, models in model_sets(n).items():
        rows += [[name, *(cell(table[name].get(key)) for key in columns)] for name in models]
        rows.append([f"**{title}**", *(mean(models, key) for key in columns)])
    header = ["Model", *(f"{CURVES[estimand]}: {method}" for estimand, method in columns)]
    print_table(f"n = {n}, {stretch}; {platform_text()}", header, rows)


def main(keep: pathlib.Path | None, only_peers: bool, only_steps: bool) -> None:
    """Print a table for each size and stretch."""
    program = functools.partial(our_curves, tuple(CURVES)[: 2 if only_steps else None])
    for n, replicates in REPLICATES.items():
        tables: dict[str, dict] = {stretch: {} for stretch in STRETCHES}
        for name, model in (pair for models in model_sets(n).values() for pair in models.items()):
            drawn = draw(model, n)
            theirs = their_curves(name, n, drawn, keep) if n == 150 and not only_steps else {}
            if not only_peers:
                ours = in_parallel(program, model, n, replicates, drawn.at)
                for stretch, table in enumerate(tables.values()):
                    table[name] = ratios(drawn, ours | theirs, stretch)
        for title, table in tables.items():
            if table:
                report(n, title, table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=pathlib.Path)
    parser.add_argument("--only-peers", action="store_true")
    parser.add_argument("--only-steps", action="store_true")
    with jax.enable_x64(True):
        main(**vars(parser.parse_args()))
