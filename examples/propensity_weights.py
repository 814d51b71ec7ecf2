"""Survival in two arms when sicker patients are treated more often, before and after adjustment.

The treatment helps, but the crude curves say that it harms. Weighting by a fitted propensity
undoes that, and the limits allow for the fit.

Usage: python examples/propensity_weights.py
"""

import numpy as np

import jaxpresmooth as jps

AT, HAZARD_RATIO = 1.0, 0.6


def main(n: int = 2000) -> tuple[float, jps.Summary, jps.Summary]:
    """Print and return the true, crude and adjusted gains in survival."""
    rng = np.random.default_rng(0)
    severity = rng.uniform(-1, 1, n)
    treated = rng.logistic(size=n) < 2 * severity
    rate = np.exp(2 * severity)
    life, censoring = rng.exponential(1 / (rate * HAZARD_RATIO**treated)), rng.uniform(0, 4, n)
    data = {"time": np.minimum(life, censoring), "died": life <= censoring, "severity": severity}
    data["arm"] = np.where(treated, "treated", "control")

    fits = [jps.presmooth("time", "died", data, by="arm", adjust=x) for x in (None, "severity")]
    crude, adjusted = (one.value_at(AT).difference("treated", "control") for one in fits)
    truth = np.mean(np.exp(-HAZARD_RATIO * rate * AT) - np.exp(-rate * AT))
    ratio = jps.hazard_ratio("time", "died", data, by="arm", adjust="severity")
    print(f"The true gain is {truth:.3f}.", crude, adjusted, fits[1].balance(), ratio, sep="\n\n")
    return truth, crude, adjusted


if __name__ == "__main__":
    main()
