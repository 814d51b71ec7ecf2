"""The examples that users would copy, at a small size."""

import pathlib
import runpy
import subprocess
import sys

import jax
import pytest

import jaxpresmooth as jps

pytestmark = pytest.mark.slow

EXAMPLES = pathlib.Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def as_a_user():
    with (
        jax.enable_x64(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_a_trial_with_proportional_hazards_has_schoenfelds_power(tmp_path):
    found = example("trial_power")["main"](tmp_path / "power.png", 4000)[0.0, 200.0]
    # Φ(√140·|log 0.65|/2 − 1.96), by hand.
    assert abs(found.mean["Log-rank"] - 0.722) < 3 * found.standard_error["Log-rank"]
    assert found.failed == 0


def test_a_network_finds_groups_whose_survival_differs(tmp_path):
    fits = example("survival_clusters")["main"](tmp_path / "groups.png", n=600, steps=300)
    survival = sorted(fit(3) for fit in fits.values())
    assert len(survival) == 3
    assert survival[-1] - survival[0] > 0.4


def test_a_network_and_coxs_model_predict_better_than_a_constant(tmp_path):
    colon = jps.datasets.colon()
    constant = jps.presmooth("days", "died", colon, presmoothing="none")(5 * 365.25)
    for found in example("risk_network")["main"](tmp_path / "figure.png", 200).values():
        assert found["Brier score"] < constant * (1 - constant)
        assert min(found["AUC"], found["Concordance"]) > 0.6
        assert abs(found["observed"] - found["predicted"]).max() < 0.15


def test_the_treated_gain_time_without_a_recurrence(tmp_path):
    assert example("illness_death")["main"](tmp_path / "figure.png").lower > 0


def test_adjustment_finds_the_gain_that_the_crude_curves_hide():
    truth, crude, adjusted = example("propensity_weights")["main"]()
    assert crude.upper < 0 < adjusted.lower < truth < adjusted.upper


def test_the_bootstrapped_gain_is_near_kaplan_meiers(tmp_path):
    found, colon = example("bootstrap")["main"](tmp_path / "gain.png", 500), jps.datasets.colon()
    fits = jps.presmooth(colon["days"] / 365.25, colon["died"], by=colon["treatment"], bandwidth=0)
    expected = fits.restricted_mean(7).difference("Lev+5FU", "Obs")
    assert found.estimate[-1] / 12 == pytest.approx(expected.value, abs=expected.standard_error / 4)
    assert found.standard_error[-1] / 12 == pytest.approx(expected.standard_error, rel=0.1)


def test_a_new_presmoother_beats_kaplan_meier_and_its_study_reopens_without_compiling(tmp_path):
    script = f"""
import jax, runpy
from jaxpresmooth import simulate
names, events = runpy.run_path({str(EXAMPLES / "own_presmoother.py")!r}), []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
options = dict(design=dict(n=[50.0], censored=[0.6]), keep=True, checkpoint={str(tmp_path)!r})
study = simulate.run(names["replicate"], 300, **options)
print(sum("backend_compile" in name for name in events))
found = study.performance(names["MODEL"].lifetime.survival, at=names["AT"]).to_frame("pandas")
print(*found.set_index(["method", "measure"])["value"]["two-piece"][["mise_ratio", "coverage"]])
"""
    first, again = (
        subprocess.run(
            [sys.executable, "-c", script], check=True, capture_output=True
        ).stdout.split()
        for _ in range(2)
    )
    assert int(first[0]) > int(again[0]) == 0
    assert first[1:] == again[1:]
    assert float(first[1]) < 0.95
    assert 0.93 < float(first[2]) < 0.98
