"""Power against sample size, for a two-arm trial that is analysed at a fixed number of events.

Patients enter evenly over two years, and some drop out. The treatment starts to work only after a
delay. The log-rank test is compared with a test of the restricted mean. Without the delay the
hazards are proportional, and the log-rank test's power should be what Schoenfeld's formula gives.

Usage: python examples/trial_power.py [output.png]
"""

import sys
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from jaxpresmooth import core, inference, simulate

# Times are in months.
ACCRUAL, HORIZON, DELAY = 24.0, 18.0, 4.0
CONTROL_RATE, HAZARD_RATIO = np.log(2) / 12, 0.65
DROP_OUT = simulate.weibull(1.0, scale=240.0)
EVENTS_PER_PATIENT, ALPHA = 0.7, 0.05


def trial(key: jax.Array, patients: int, delay: float) -> dict[str, jax.Array]:
    """One trial, and whether each test rejects at the two-sided level."""
    for_entry, for_life, for_drop_out = jax.random.split(key, 3)
    arm = jnp.arange(patients) % 2
    entry = ACCRUAL * jax.random.uniform(for_entry, (patients,))
    untreated = jax.random.exponential(for_life, (patients,)) / CONTROL_RATE
    treated = jnp.where(untreated < delay, untreated, delay + (untreated - delay) / HAZARD_RATIO)
    life = jnp.where(arm == 1, treated, untreated)
    drop_out = DROP_OUT.draw(for_drop_out, patients)

    # The analysis takes place on the date of the last event that it needs.
    event_date = jnp.where(life <= drop_out, entry + life, jnp.inf)
    analysis = jnp.sort(event_date)[events(patients) - 1]
    time = jnp.minimum(jnp.minimum(life, drop_out), analysis - entry)
    event = event_date <= analysis
    # Shapes are fixed, so those who have not yet entered get a weight of 0.
    is_enrolled = entry < analysis

    scores = inference.logrank(core.make_sample(time, event, is_enrolled), arm)
    kaplan_meier = core.Estimator(presmoother="none")
    control, treatment = (
        inference.restricted_mean(
            kaplan_meier,
            core.make_sample(time, event, is_enrolled & (arm == one)),
            HORIZON,
            1 - ALPHA,
        )
        for one in (0, 1)
    )
    gain = inference.difference(treatment, control)
    return {
        "Log-rank": simulate.rejects(inference.chi_square(scores).p_value, ALPHA),
        "Restricted mean": 1 - simulate.covers(gain.lower, gain.upper, 0.0),
        "Months": analysis,
    }


def events(patients: int) -> int:
    """How many the analysis waits for."""
    return round(EVENTS_PER_PATIENT * patients)


def schoenfeld(patients: int) -> float:
    """The log-rank test's power under proportional hazards, with equal arms."""
    shift = abs(np.log(HAZARD_RATIO)) * np.sqrt(events(patients)) / 2
    return stats.norm.cdf(shift - stats.norm.isf(ALPHA / 2))


def power(patients: int, delay: float, replicates: int) -> simulate.Results:
    """The share of trials that reject, with its Monte Carlo error."""
    return simulate.run(lambda key: trial(key, patients, delay), replicates)


def main(
    path: str = "trial_power.png",
    sizes: Sequence[int] = (100, 200, 300, 450),
    replicates: int = 10_000,
) -> None:
    """Print and draw the power, without the delay and with it."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    print("delay  patients  events  months  log-rank  restricted mean  Schoenfeld")
    for ax, delay in zip(axes, (0.0, DELAY), strict=True):
        found = [power(patients, delay, replicates) for patients in sizes]
        for patients, one in zip(sizes, found, strict=True):
            print(
                f"{delay:5g}  {patients:8}  {events(patients):6}  {one.mean['Months']:6.1f}  "
                f"{one.mean['Log-rank']:8.3f}  {one.mean['Restricted mean']:15.3f}  "
                f"{schoenfeld(patients):10.3f}"
            )
        for test in ("Log-rank", "Restricted mean"):
            means, errors = np.transpose([(r.mean[test], r.standard_error[test]) for r in found])
            ax.errorbar(sizes, means, 2 * errors, marker="o", markersize=4, label=test)
        ax.plot(sizes, list(map(schoenfeld, sizes)), "k:", label="Schoenfeld, without a delay")
        title = f"Effect after {delay:g} months" if delay else "Proportional hazards"
        ax.set(title=title, xlabel="Patients", ylim=(0, 1))
    axes[0].set_ylabel("Power")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
