"""The time to compile a gradient through a method, and the speed of the losses.

Usage: python -m benchmarks.speed.gradients [compiling] [losses]

`losses` times whichever of torchsurv, scikit-survival, lifelines and R's survival are installed.
"""

import importlib.util
import sys
from collections.abc import Callable, Iterator

import jax
import numpy as np

from benchmarks._harness import (
    duration,
    measure,
    platform_text,
    print_table,
    r_can_load,
    run_r,
    seconds,
)
from jaxpresmooth import bandwidths, core, inference, simulate

ROWS, MODEL, ESTIMANDS = 10**6, simulate.paper_2013("I"), ("survival", "hazard")
METHODS = {"Plug-in": bandwidths.plugin_estimator, "Default": bandwidths.default_estimator}
IN_R = """library(survival)
y <- Surv(rows$time, rows$event)
control <- coxph.control(iter.max = 0)
cat(system.time(coxph.fit(matrix(rows$risk), y, NULL, NULL, 1, control, NULL, "efron", NULL))[[3]])
cat("", system.time(concordancefit(y, rows$risk, reverse = TRUE, std.err = FALSE))[[3]])"""


def first_gradient(curve: core.Estimator, options: dict[str, int] | None) -> str:
    """The first call of a jitted gradient in the weights, in float32."""
    with jax.enable_x64(False):
        sample = MODEL.sample(jax.random.key(0), 150)
        jax.clear_caches()
        slope = jax.grad(lambda weight, rows: curve(core.with_weight(rows, weight), 0.5))
        compiled = jax.jit(slope, compiler_options=options)
        return duration(seconds(lambda: compiled(sample.weight, sample)))


def compiling() -> None:
    """Time each method's first gradient, with XLA's usual optimisation and without."""
    settings = None, {"xla_backend_optimization_level": 0}
    rows = [
        [name, estimand, *(first_gradient(method(estimand), options) for options in settings)]
        for name, method in METHODS.items()
        for estimand in ESTIMANDS
    ]
    print_table("Compiling a gradient", ["Method", "Curve", "Usual", "Unoptimised"], rows)


def peers(time: np.ndarray, event: np.ndarray, risk: np.ndarray) -> Iterator[list]:
    """Each peer's seconds for the likelihood with its gradient, and for the concordance.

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
    """Time the partial likelihood and the concordance on a million untied rows, in float64."""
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
        for part in sys.argv[1:] or ("compiling", "losses"):
            globals()[part]()
