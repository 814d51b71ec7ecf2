"""Time a GPU against its machine's CPU, and check its results in float32 and float64.

It prints two Markdown tables, within eight minutes. Each job has a process of its own, so one that
fails, crashes or runs out of time costs only its own cell. The exit status is 1 if any did, or if a
result differs.

Without a GPU, it runs the GPU's form of each program on the CPU, at small sizes and with no limit
of time. That checks the results, and its times say nothing of a GPU.

Usage: python benchmarks/check_gpu.py
"""

import contextlib
import functools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from _harness import duration, measure, platform_text, print_table

from jaxpresmooth import bandwidths, core, inference, simulate
from jaxpresmooth._numerics._devices import only_form

AT = np.linspace(0.6, 1, 50)
SECONDS_IN_ALL, SECONDS_FOR_A_JOB = 460, 120
# A search stops within about the square root of the rounding error.
TOLERANCES = {"float32": 2e-3, "float64": 1e-6}
# What share of a use's size each device gets. A CPU's rate hardly depends on it.
SHARES = {"gpu": 1.0, "cpu": 0.1, "stand-in": 0.002}


def draw(key: jax.Array, rows: int) -> core.Sample:
    """A sample from model I of the 2013 paper."""
    return simulate.paper_2013("I").sample(key, rows)


def presmoothed(rows: core.Sample) -> jax.Array:
    """The survival curve at a given bandwidth."""
    return core.survival(core.smooth_events(rows, 0.2), AT)


def resamples(wrap: Callable[[Callable], Callable], count: int) -> Callable[[], Any]:
    """A bootstrap. Under `jit` its draws stay on the device; otherwise they pass the host."""
    key = jax.random.key(0)

    def error(sample: core.Sample) -> jax.Array:
        return inference.bootstrap(key, presmoothed, sample, resamples=count).standard_error

    return functools.partial(wrap(error), draw(key, 1000))


def study(method: Callable[..., jax.Array], count: int) -> Callable[[], Any]:
    """A Monte Carlo study of a curve."""
    return lambda: simulate.run(lambda key: method(draw(key, 150), AT), count, progress=False).mean


def cox_gradient(rows: int) -> Callable[[], Any]:
    """A step of training: the gradient of Cox's loss in the coefficients of 20 covariates."""
    key = jax.random.key(0)

    def loss(coefficients: jax.Array, x: jax.Array, sample: core.Sample) -> jax.Array:
        return -inference.partial_likelihood(sample, x @ coefficients)

    x = jax.random.normal(key, (rows, 20))
    return functools.partial(jax.jit(jax.grad(loss)), jnp.full(20, 0.1), x, draw(key, rows))


def cox_resamples(count: int) -> Callable[[], Any]:
    """A bootstrap of Cox's model, with 1,000 rows and five covariates."""
    key = jax.random.key(0)
    sample, x = core.in_time_order(draw(key, 1000), jax.random.normal(key, (1000, 5)))

    def coefficients(rows: core.Sample, x: jax.Array) -> jax.Array:
        return inference.cox(rows, x).coefficients

    return lambda: inference.bootstrap(key, coefficients, sample, x, resamples=count).standard_error


def predictions(sample: core.Sample) -> tuple[jax.Array, ...]:
    """A stratified Cox fit, the curves that it predicts, and their AUC."""
    x, strata = jnp.asarray(np.random.default_rng(1).normal(size=(500, 3))), sample.order % 2
    found = inference.cox(sample, x, strata=strata)
    risk = x @ found.coefficients
    curves = inference.predicted_survival(sample, risk, risk, AT, strata=strata, new_strata=strata)
    return found.coefficients, found.covariance, curves, inference.auc(sample, risk, 0.8).value


# Each use, as a function of its size; and the size that fills a card.
USES: dict[str, tuple[Callable[[int], Callable[[], Any]], int]] = {
    "Bootstrap: presmoothed resamples of 1,000 rows": (
        functools.partial(resamples, lambda call: call),
        10**6,
    ),
    "Bootstrap: presmoothed resamples under jit": (functools.partial(resamples, jax.jit), 10**6),
    "Bootstrap: Cox fits of 1,000 rows": (cox_resamples, 10**5),
    "Study: presmoothed curves of 150 rows": (
        functools.partial(study, core.Estimator("survival", 0.2)),
        10**6,
    ),
    "Study: plug-in curves of 150 rows": (
        lambda count: study(bandwidths.plugin_estimator(), count),
        10**5,
    ),
    "Gradient: rows of a Cox loss": (cox_gradient, 10**7),
}


def influence(sample: core.Sample) -> jax.Array:
    """The gradient of a presmoothed curve's area in the rows' weights."""
    area = jax.grad(lambda weight: presmoothed(core.with_weight(sample, weight)).sum())
    return area(sample.weight)


CHECKS: dict[str, Callable[[jax.Array, core.Sample], Any]] = {
    "Presmoothed bootstrap": lambda key, s: (
        inference.bootstrap(key, presmoothed, s, resamples=200).values
    ),
    "Band": lambda key, s: inference.band(key, core.Estimator("S", 0.2), s, AT, resamples=200),
    "Plug-in hazard": lambda _, s: bandwidths.plugin_estimator("hazard")(s, AT),
    "Bootstrap selector": lambda key, s: bandwidths.bootstrap(key, s, resamples=200).surface,
    "Default hazard": lambda _, s: bandwidths.default_estimator("hazard")(s, AT),
    "Gradient of a curve": lambda _, s: influence(s),
    "Cox loss": lambda _, s: jax.grad(inference.partial_likelihood, 1)(s, jnp.sin(s.time)),
    "Cox fit and predictions": lambda _, s: predictions(s),
    "Log-rank test": lambda _, s: inference.chi_square(inference.logrank(s, s.order % 2)).statistic,
}


def work(name: str, device: str, dtype: str) -> Any:
    """What a job's own process reports: the card's name, a use's times, or a check's numbers."""
    jax.config.update("jax_enable_x64", dtype == "float64")
    if name == "platform":
        return jax.default_backend(), platform_text()
    with only_form("accelerator") if device == "stand-in" else contextlib.nullcontext():
        if name in USES:
            prepare, size = USES[name]
            return measure(prepare(round(size * SHARES[device])), budget=1.0)
        life, lost = np.random.default_rng(0).weibull([[3], [5]], (2, 500))
        sample = core.make_sample(np.minimum(life, lost), life <= lost)
        found = jax.jit(CHECKS[name])(jax.random.key(1), sample)
        return [np.ravel(leaf).tolist() for leaf in jax.tree.leaves(found)]


class JobError(Exception):
    """Why a job gave no result, in words for a table's cell."""


def apart(name: str, device: str, dtype: str = "float32", *, deadline: float | None) -> Any:
    """`work` in a process of its own."""
    settings = {} if device == "gpu" else {"JAX_PLATFORMS": "cpu"}
    if name in CHECKS:  # which share the card
        settings["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    limit = deadline and max(min(deadline - time.monotonic(), SECONDS_FOR_A_JOB), 0)
    command, environment = [sys.executable, __file__, name, device, dtype], os.environ | settings
    try:
        done = subprocess.run(command, env=environment, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired:
        raise JobError(f"FAILED on the {device}: out of time") from None
    if done.returncode:
        print(f"{name}, {device}, {dtype}:", done.stderr.decode()[-2000:], file=sys.stderr)
        raise JobError(f"FAILED on the {device}: exit status {done.returncode}")
    return json.loads(done.stdout.splitlines()[-1])


def timed(run: Callable[..., Any], device: str, name: str) -> list[str]:
    """A row of the table of times."""
    size = USES[name][1] * SHARES[device]
    cells = [name, f"{size:,.0f}"]
    try:
        first, warm = run(name, device)
        cells += [duration(warm), duration(first), f"{size / warm:,.0f}"]
        on_cpu = USES[name][1] * SHARES["cpu"] / run(name, "cpu")[1]
        cells += [f"{on_cpu:,.0f}", f"{size / warm / on_cpu:.3g}"]
    except JobError as error:
        cells.append(str(error))
    return cells + [""] * (7 - len(cells))


def checked(run: Callable[..., Any], device: str, name: str, dtype: str) -> str:
    """A cell of the table of results."""
    try:
        pairs = zip(run(name, device, dtype), run(name, "cpu", dtype), strict=True)
    except JobError as error:
        return str(error)
    gap = np.max([np.max(np.abs(np.subtract(x, y))) / (np.max(np.abs(y)) or 1) for x, y in pairs])
    return f"{gap:.0e}" if gap < TOLERANCES[dtype] else f"FAILED: {gap:.0e}"


def main() -> bool:
    """Whether every job ran, and every result agrees."""
    deadline = time.monotonic() + SECONDS_IN_ALL
    backend, platform = apart("platform", "gpu", deadline=deadline)
    device, label = ("stand-in", "No GPU") if backend == "cpu" else ("gpu", "GPU")
    run = functools.partial(apart, deadline=deadline if device == "gpu" else None)
    cores = os.cpu_count() or 1

    with ThreadPoolExecutor(min(cores, 8)) as pool:
        cells = {x: [pool.submit(checked, run, device, x, t) for t in TOLERANCES] for x in CHECKS}
    gaps = [[name, *(cell.result() for cell in row)] for name, row in cells.items()]
    print_table(
        "Largest difference from the CPU, over the largest value", ["Job", *TOLERANCES], gaps
    )

    times = [timed(run, device, name) for name in USES]
    header = ["Use", "Size", "Warm", "First call", f"{label}, per second", "CPU, per second"]
    print_table(f"Speed in float32: {platform}, {cores} CPU cores", [*header, "Ratio"], times)
    return not any(cell.startswith("FAILED") for row in times + gaps for cell in row)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(work(*sys.argv[1:])))
    else:
        sys.exit(0 if main() else 1)
