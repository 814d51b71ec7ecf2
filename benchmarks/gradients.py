"""Gradients through the plug-in, their compiling, and the speed of the losses.

Usage: python benchmarks/gradients.py [jackknife] [compiling] [losses]

`losses` times whichever of torchsurv, scikit-survival, lifelines and R's survival are installed.
"""

import functools
import importlib.util
import sys
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from _harness import duration, measure, platform_text, print_table, r_can_load, run_r, seconds
from _models import PAPER
from _studies import in_parallel

from jaxpresmooth import bandwidths, core, inference

ROWS = 10**6
IN_R = """library(survival)
y <- Surv(rows$time, rows$event)
control <- coxph.control(iter.max = 0)
cat(system.time(coxph.fit(matrix(rows$risk), y, NULL, NULL, 1, control, NULL, "efron", NULL))[[3]])
cat("", system.time(concordancefit(y, rows$risk, reverse = TRUE, std.err = FALSE))[[3]])"""


@functools.partial(jax.jit, static_argnums=0)
def with_errors(estimand: str, _: jax.Array, sample: core.Sample, at: jax.Array) -> tuple:
    """The estimate, and its standard error through the selector and with the bandwidths held."""
    method = bandwidths.plugin_estimator(estimand)
    through = jnp.sqrt(inference.jackknife(lambda rows: method(rows, at), sample))
    return method(sample, at), through, inference.standard_error(method, sample, at)


def jackknife() -> None:
    """At the median of the observed time, over 300 samples of 150."""
    rows = []
    for estimand in ("survival", "hazard"):
        for name, model in PAPER.items():
            program, at = functools.partial(with_errors, estimand), model.observed.quantile(0.5)
            value, *errors = in_parallel(program, model, 150, 300, at)
            through, held = (error / value.std() for error in errors)
            figures = np.mean(through**2) ** 0.5, through.max(), np.mean(held**2) ** 0.5
            rows.append([estimand, name, *(f"{x:.2f}" for x in figures)])
    header = ["Curve", "Model", "Root mean square", "Greatest", "With the bandwidths held"]
    print_table("The jackknife's error over the true deviation", header, rows)


def first_gradient(curve: core.Estimator, options: dict[str, int] | None) -> str:
    """The first call of a jitted gradient in the weights, in float32."""
    with jax.enable_x64(False):
        sample = PAPER["I"].sample(jax.random.key(0), 150)
        jax.clear_caches()
        slope = jax.grad(lambda weight, rows: curve(core.with_weight(rows, weight), 0.5))
        compiled = jax.jit(slope, compiler_options=options)
        return duration(seconds(lambda: compiled(sample.weight, sample)))


def compiling() -> None:
    """With XLA's usual optimisation, and without."""
    methods = {"Plug-in": bandwidths.plugin_estimator, "Default": bandwidths.default_estimator}
    settings = None, {"xla_backend_optimization_level": 0}
    rows = [
        [name, estimand, *(first_gradient(method(estimand), options) for options in settings)]
        for name, method in methods.items()
        for estimand in ("survival", "hazard")
    ]
    print_table("Compiling a gradient", ["Method", "Curve", "Usual", "Unoptimised"], rows)


def peers(time: np.ndarray, event: np.ndarray, risk: np.ndarray) -> Iterator[list]:
    """Each one's seconds for the likelihood with its gradient, and for the concordance.

    torchsurv's and scikit-survival's concordances take time n², and are left out.
    """
    if r_can_load("survival"):
        yield ["R's survival", *run_r(IN_R, rows={"time": time, "event": event, "risk": risk})]
    if importlib.util.find_spec("torchsurv"):
        import torch
        from torchsurv.loss.cox import neg_partial_log_likelihood

        def backward() -> None:
            log_risk = torch.tensor(risk, requires_grad=True)
            neg_partial_log_likelihood(log_risk, torch.tensor(event), torch.tensor(time)).backward()

        yield ["torchsurv", measure(backward).warm, None]
    if importlib.util.find_spec("lifelines"):
        from lifelines.utils import concordance_index

        yield ["lifelines", None, seconds(lambda: concordance_index(time, -risk, event))]


def losses() -> None:
    """On a million untied rows, in float64."""
    rng = np.random.default_rng(0)
    risk = rng.normal(size=ROWS)
    life, censoring = rng.exponential(np.exp(-risk)), rng.exponential(2, ROWS)
    time, event = np.minimum(life, censoring), life <= censoring
    jobs = jax.jit(jax.value_and_grad(inference.partial_likelihood, 1)), inference.concordance

    def ours(sample: Callable[[], core.Sample]) -> list[float]:
        return [measure(lambda job=job: job(sample(), risk)).warm for job in jobs]

    made = core.make_sample(time, event)
    rows = [
        ["Ours", *ours(lambda: made)],
        ["Ours, with make_sample", *ours(lambda: core.make_sample(time, event))],
        *peers(time, event, risk),
    ]
    cells = [[name, *("" if x is None else duration(x) for x in found)] for name, *found in rows]
    print_table(platform_text(), ["Tool", "Partial likelihood and gradient", "Concordance"], cells)


if __name__ == "__main__":
    with jax.enable_x64(True):
        for part in sys.argv[1:] or ("jackknife", "compiling", "losses"):
            globals()[part]()
