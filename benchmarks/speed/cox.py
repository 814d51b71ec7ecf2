"""Time 1,000 resamples of a Cox fit with 1,000 rows and five covariates, beside R and survivalgpu.

A peer that is not installed is left out. The standard errors show that all do the same job.

Usage: python -m benchmarks.speed.cox
"""

import importlib.util
from collections.abc import Iterator

import jax
import numpy as np

from benchmarks._harness import duration, measure, platform_text, print_table, r_can_load, run_r
from jaxpresmooth import core, inference

ROWS = RESAMPLES = 1000
IN_R = f"""library(survival)
model <- Surv(time, event) ~ x0 + x1 + x2 + x3 + x4
fit <- function() coef(coxph(model, rows[sample({ROWS}, replace = TRUE), ]))
x <- as.matrix(rows[-(1:2)]); y <- Surv(rows$time, rows$event); control <- coxph.control()
bare <- function() {{
  i <- sample({ROWS}, replace = TRUE)
  coxph.fit(x[i, ], y[i], NULL, NULL, NULL, control, NULL, "efron", NULL, FALSE)$coefficients
}}
for (one in c(fit, bare)) {{
  one()
  cat(system.time(found <- replicate({RESAMPLES}, one()))[[3]], sd(found[1, ]), "")
}}"""
Result = tuple[str, float, float, float]


def coefficients(rows: core.Sample, x: jax.Array) -> jax.Array:
    """Cox's coefficients, the statistic that is resampled."""
    return inference.cox(rows, x).coefficients


def timings(time: np.ndarray, event: np.ndarray, x: np.ndarray) -> Iterator[Result]:
    """Each program's name, first and warm seconds, and standard error of the first coefficient."""
    for name, is_x64 in (("inference.bootstrap", False), ("inference.bootstrap, float64", True)):
        with jax.enable_x64(is_x64):
            arguments = (
                jax.random.key(0),
                coefficients,
                *core.in_time_order(core.make_sample(time, event), x),
            )
            timing = measure(
                lambda given=arguments: inference.bootstrap(*given, resamples=RESAMPLES).values
            )
            error = inference.bootstrap(*arguments, resamples=RESAMPLES).standard_error[0]
            yield name, *timing, error
    if r_can_load("survival"):
        rows = {"time": time, "event": event} | {f"x{k}": x[:, k] for k in range(5)}
        found = run_r(IN_R, rows=rows).reshape(2, 2)
        for name, (seconds, error) in zip(("R's coxph", "R's bare coxph.fit"), found, strict=True):
            yield name, seconds, seconds, error
    if importlib.util.find_spec("survivalgpu"):
        from survivalgpu import CoxPHSurvivalAnalysis

        model = CoxPHSurvivalAnalysis(nbootstraps=RESAMPLES, batchsize=100, dtype=np.float32)
        stop = 1 + np.unique(time, return_inverse=True)[1]  # it takes whole numbers
        timing = measure(lambda: model.fit(x, stop, event=event.astype(int)) and None)
        yield "survivalgpu", *timing, np.std(np.reshape(model.bootstrap_coef_, (-1, 5))[:, 0])


def main() -> None:
    """Print a table for exact times, and one for times with many ties."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 5))
    life = rng.exponential(np.exp(-x @ [0.5, -0.5, 0.3, 0, 0.2]))
    time = np.minimum(life, rng.exponential(2, ROWS))
    for title, recorded in (("Exact times", time), ("Tied times", np.ceil(50 * time))):
        found = list(timings(recorded, time == life, x))
        rows = [
            [name, duration(warm), duration(first), f"{warm / found[0][2]:.1f}", f"{error:.4f}"]
            for name, first, warm, error in found
        ]
        header = ["Program", "Warm", "First call", "Time over ours", "Standard error"]
        print_table(f"{title}: {platform_text()}", header, rows)


if __name__ == "__main__":
    main()
