"""Power against sample size, for a two-arm trial that is analysed at a fixed number of events.

Patients enter evenly over two years, and some drop out. The treatment may start to work only after
a delay. Sizes and delays are floats, so all cells share one program.

Usage: python examples/trial_power.py [output.png]
"""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np

from jaxpresmooth import core, inference, simulate

# Times are in months.
CONTROL = simulate.piecewise_exponential(np.log(2) / 12)
PLAN = {"accrual": 24.0, "drop_out": simulate.weibull(1.0, scale=240.0), "max_patients": 450}
KAPLAN_MEIER = core.Estimator(presmoother="none")


def trial(key: jax.Array, delay: float, patients: float) -> dict[str, jax.Array]:
    """One trial, and whether each test rejects at the two-sided 5% level."""
    arms = CONTROL, CONTROL.with_hazard_ratio(0.65, delay)
    sample, arm, _ = simulate.trial(key, arms, patients, events=0.7 * patients, **PLAN)
    control, treated = (
        inference.restricted_mean(KAPLAN_MEIER, core.reweight(sample, arm == k), 18) for k in (0, 1)
    )
    gain = inference.difference(treated, control)
    return {
        "Log-rank": simulate.rejects(inference.chi_square(inference.logrank(sample, arm)).p_value),
        "Max-combo": simulate.rejects(inference.max_combo(sample, arm).p_value),
        "Restricted mean": 1 - simulate.covers(gain.lower, gain.upper, 0.0),
    }


def main(path: str = "trial_power.png", replicates: int = 10_000) -> simulate.Study:
    """Print and draw the power, without a delay and with one of four months."""
    design = {"delay": [0.0, 4.0], "patients": [100.0, 200.0, 300.0, 450.0]}
    study = simulate.run(trial, replicates, design=design)
    print(study)
    study.plot("patients").set(xlabel="Patients", ylabel="Power", ylim=(0, 1))
    plt.savefig(path, dpi=100)
    return study


if __name__ == "__main__":
    main(*sys.argv[1:])
