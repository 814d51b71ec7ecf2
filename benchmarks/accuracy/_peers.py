"""Other estimators of the hazard and density, in R, with their default settings."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks._harness import r_can_load, run_r

# Each peer is an R package, and an expression of the times `t`, the events `e` and the points `at`.
PEERS = {
    "hazard": {
        "survPresmooth": (
            "survPresmooth",
            'presmooth(t, e, estimand = "h", bw.selec = "plug-in", x.est = at)$estimate',
        ),
        "muhaz": ("muhaz", "with(muhaz(t, e), approx(est.grid, haz.est, at, rule = 2)$y)"),
        "bshazard": (
            "bshazard",
            "with(bshazard(Surv(t, e) ~ 1, data.frame(t, e), verbose = FALSE),"
            " approx(time, hazard, at, rule = 2)$y)",
        ),
        "heft": ("polspline", "hheft(at, heft(t, e))"),
        # A Poisson model of the events and exposure in 50 intervals.
        "mgcv": (
            "mgcv",
            """{
              edges <- unique(c(0, quantile(t, 1:50 / 50)))
              x <- (edges[-1] + head(edges, -1)) / 2
              events <- diff(c(0, sapply(edges[-1], function(s) sum(e[t <= s]))))
              exposure <- diff(sapply(edges, function(s) sum(pmin(t, s))))
              fit <- gam(events ~ s(x), poisson, offset = log(exposure), method = "REML")
              exp(predict(fit, data.frame(x = at)))
            }""",
        ),
    },
    "density": {
        "survPresmooth": (
            "survPresmooth",
            'presmooth(t, e, estimand = "f", bw.selec = "plug-in", x.est = at)$estimate',
        )
    },
}


def peer_curves(
    package: str, expression: str, time: np.ndarray, event: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """A curve for each row of times and events; NaN where the peer fails or is not installed."""
    if not r_can_load(package):
        return np.full((len(time), len(at)), np.nan)
    script = f"""
        suppressMessages({{ library(survival); library({package}) }})
        at <- points$at
        for (one in split(rows, rows$replicate)) {{
          t <- one$time; e <- one$event; curve <- NA * at
          capture.output(try(curve <- as.numeric({expression}), silent = TRUE))
          cat(format(curve, digits = 10), "\\n")
        }}"""

    def run(part: np.ndarray) -> np.ndarray:
        rows = {"replicate": part.repeat(time.shape[1]), "time": time[part].ravel()}
        return run_r(script, rows=rows | {"event": event[part].ravel()}, points={"at": at})

    with ThreadPoolExecutor() as pool:
        parts = np.array_split(np.arange(len(time)), min(os.cpu_count() or 1, len(time)))
        return np.concatenate(list(pool.map(run, parts))).reshape(len(time), len(at))
