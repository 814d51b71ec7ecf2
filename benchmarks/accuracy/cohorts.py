"""The default on draws from real cohorts: its accuracy, its limits, and its hazard's predictions.

Usage: python -m benchmarks.accuracy.cohorts survival | hazard [development | others]
"""

import sys

import jax
import numpy as np

import jaxpresmooth as jps
from benchmarks._harness import platform_text, print_table
from benchmarks.accuracy._cohorts import DEVELOPMENT, Population, Rows, cohort, cohort_names, models
from benchmarks.accuracy._peers import PEERS, peer_curves
from jaxpresmooth import bandwidths, core, inference

SIZES, SAMPLES, BATCH, POINTS = (120, 1000), 1000, 50, 200
HAZARD_SAMPLES, HAZARD_SIZE = 5, 500


@jax.jit
def curves(batch: Rows, at: jax.Array) -> jax.Array:
    """For the default and for Kaplan-Meier: the estimate, and its lower and upper limits."""

    def one(rows: Rows) -> jax.Array:
        sample = core.make_sample(*rows)
        both = bandwidths.auto(sample).estimator, core.Estimator(presmoother="none")
        return jax.numpy.array([[e(sample, at), *inference.interval(e, sample, at)] for e in both])

    return jax.vmap(one)(batch)


def survival_figures(population: Population, n: int) -> list[float]:
    """A population's MISE ratio, coverage, both methods' worst coverage, and width ratio."""
    whole, rng = population.rows, np.random.default_rng(n)
    at = np.linspace(0, np.quantile(whole.time, 0.9), POINTS + 1)[1:]
    at = at if whole.entry is None else np.linspace(whole.entry.min(), at[-1], POINTS + 1)[1:]
    truth = np.asarray(core.survival(core.make_sample(*whole), at))
    batches = (curves(population.draw(rng, BATCH, n), at) for _ in range(SAMPLES // BATCH))
    estimate, lower, upper = np.concatenate(list(batches)).transpose(2, 1, 0, 3)
    errors, widths = (x.mean(axis=(1, 2)) for x in ((estimate - truth) ** 2, upper - lower))
    ours, theirs = 100 * np.mean((lower <= truth + 1e-12) & (truth - 1e-12 <= upper), axis=1)
    return [errors[1] / errors[0], ours.mean(), ours.min(), theirs.min(), widths[0] / widths[1]]


def survival(populations: dict[str, Population], extras: dict[str, Population]) -> None:
    """Print the table for S, which is judged from time 0 to the 90% quantile of the times."""
    found = {
        name: np.array([survival_figures(population, n) for n in SIZES])
        for name, population in (populations | extras).items()
    }
    cohorts = np.array([found[name] for name in populations])
    found["**Cohorts' mean**"] = cohorts.mean(axis=0)
    found["**Cohorts' mean**"][:, 0] = np.exp(np.log(cohorts[..., 0]).mean(axis=0))
    forms = "{:.3f}", "{:.1f}", "{:.1f}", "{:.1f}", "{:.3f}"
    rows = [
        [name, *(" / ".join(map(form.format, x)) for form, x in zip(forms, pair.T, strict=True))]
        for name, pair in found.items()
    ]
    header = ["", "MISE ratio", "Coverage", "Worst time", "Greenwood's worst", "Width ratio"]
    print_table(f"n = 120 / 1,000; {SAMPLES} samples; {platform_text()}", header, rows)


def log_likelihood(hazards: np.ndarray, edges: np.ndarray, held_out: Rows) -> np.ndarray:
    """The held-out log-likelihood per 100 subjects, of hazards that are constant between edges."""
    # A hazard of 0 at one event would decide everything, so none is under 1% of its own mean.
    hazards = np.maximum(hazards, 0.01 * hazards.mean(axis=-1, keepdims=True))
    time, is_event = held_out.time, (held_out.event > 0) & (held_out.time <= edges[-1])
    events = np.bincount(np.searchsorted(edges[1:], time[is_event]), minlength=len(edges) - 1)
    exposure = np.diff([np.minimum(time, edge).sum() for edge in edges])
    return 100 * (np.log(hazards) @ events - hazards @ exposure) / len(time)


def hazard_figures(whole: Rows) -> list[float]:
    """Our held-out log-likelihood less each peer's, over splits on which that peer works."""
    rng, edges = np.random.default_rng(0), np.linspace(0, np.quantile(whole.time, 0.9), POINTS + 1)
    at = (edges[1:] + edges[:-1]) / 2
    orders = np.array([rng.permutation(len(whole.time)) for _ in range(HAZARD_SAMPLES)])
    time, event = (x[orders[:, :HAZARD_SIZE]] for x in whole[:2])
    ours = [jps.presmooth(*rows, estimand="hazard")(at) for rows in zip(time, event, strict=True)]
    # Two of the peers refuse a time of 0.
    time = np.maximum(time, whole.time[whole.time > 0].min() / 2)
    names = "mgcv", "bshazard", "muhaz"
    hazards = np.array([ours, *(peer_curves(*PEERS["hazard"][p], time, event, at) for p in names)])
    scores = np.array([
        log_likelihood(hazards[:, i], edges, Rows(whole.time[rest], whole.event[rest], rest, None))
        for i, rest in enumerate(orders[:, HAZARD_SIZE:])
    ])  # fmt: skip
    return np.ma.masked_invalid(scores[:, :1] - scores[:, 1:]).mean(axis=0).filled(np.nan).tolist()


def hazard(populations: dict[str, Population]) -> None:
    """Fit hazards to some rows of each cohort without late entry, and score them on the rest."""
    found = {k: hazard_figures(p.rows) for k, p in populations.items() if p.rows.entry is None}
    found["**Median**"] = np.nanmedian(list(found.values()), axis=0)
    rows = [[name, *(f"{x:+.2f}" for x in figures)] for name, figures in found.items()]
    title = f"Held-out log-likelihood per 100 subjects, ours less theirs; n = {HAZARD_SIZE}"
    print_table(title, ["", "mgcv", "bshazard", "muhaz"], rows)


def main(part: str, which: str = "development") -> None:
    """Print the table for S or for the hazard, on one set of cohorts."""
    others = [name for name in cohort_names() if name not in DEVELOPMENT]
    names = {"development": DEVELOPMENT, "others": others}[which]
    populations = {name: cohort(name) for name in names}
    if part == "hazard":
        hazard(populations)
    else:
        survival(populations, models() if which == "development" else {})


if __name__ == "__main__":
    with jax.enable_x64(True):
        main(*sys.argv[1:])
