"""A randomised trial: its accrual, its allocation and its cut."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import inference, simulate

KEY = jax.random.key(0)
CONTROL = simulate.weibull(1.0, 12.0)
ARMS = CONTROL, CONTROL.with_hazard_ratio(0.65)


def rows(found):
    """The times, events and weights, in the order of the arms."""
    back = np.argsort(found.sample.order)
    return (np.asarray(getattr(found.sample, k))[back] for k in ("time", "event", "weight"))


def test_a_power_curve_is_schoenfelds_and_compiles_once():
    traced = []

    def rejects(key, patients):
        traced.append(1)
        sample, arm, _ = simulate.trial(
            key, ARMS, patients, accrual=24.0, events=0.7 * patients, max_patients=300
        )
        return inference.z_score(inference.logrank(sample, arm)) < stats.norm.ppf(0.025)

    study = simulate.run(rejects, 3000, design={"patients": [100.0, 300.0]})
    assert len(traced) == 2  # to look at the program, and to compile it
    for patients, found in study.items():
        power = stats.norm.cdf(-np.log(0.65) * np.sqrt(0.7 * patients) / 2 - 1.96)
        assert found.mean == pytest.approx(power, abs=3 * found.standard_error)


def test_a_cut_at_a_date_has_the_expected_patients_events_and_drop_outs():
    n, lost = 60_000, simulate.weibull(1.0, 24.0)
    found = simulate.trial(KEY, ARMS, n, accrual=20.0, drop_out=lost, date=15.0, allocation=(1, 2))
    time, event, weight = rows(found)
    assert np.bincount(found.arm).tolist() == [n // 3, 2 * n // 3]
    assert weight.mean() == pytest.approx(0.75, abs=0.006)
    for arm, rate in enumerate([1 / 12, 0.65 / 12]):
        own, total = (found.arm == arm) & (weight > 0), rate + 1 / 24
        share = rate / total * (1 + np.expm1(-15 * total) / (15 * total))
        assert event[own].mean() == pytest.approx(share, abs=0.012)
        assert event[own].sum() / time[own].sum() == pytest.approx(rate, rel=0.04)


@pytest.mark.parametrize("dtype", [True, False])
@pytest.mark.slow
def test_a_cut_at_some_events_takes_the_earlier_of_that_and_the_date(dtype):
    with jax.enable_x64(dtype):
        found = simulate.trial(KEY, ARMS, 200, accrual=24.0, events=90)
        assert (found.sample.weight * found.sample.event).sum() == 90
        for date in (found.date - 3, found.date + 3):
            both = simulate.trial(KEY, ARMS, 200, accrual=24.0, events=90, date=date)
            assert both.date == min(date, found.date)


def test_events_that_never_come_end_the_trial_at_the_last():
    found = simulate.trial(KEY, [simulate.cured(CONTROL, 0.5)] * 2, 100, events=99)
    time, event, _ = rows(found)
    assert found.date == time[event == 1].max() == time.max()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "events=, date="),
        ({"events": 101}, "cannot have 101"),
        ({"date": -1.0}, "date must be positive"),
        ({"date": 1.0, "max_patients": 50}, "above max_patients"),
        ({"date": 1.0, "allocation": [1]}, "each of the 2 arms"),
        ({"date": [12.0, 24.0]}, "date must be one number"),
        ({"date": 1.0, "accrual": np.array([6.0, 12.0])}, "accrual must be one number"),
        ({"date": 1.0, "accrual": {"rate": 5}}, "accrual must be a number"),
        ({"events": [10, 20]}, "events must be one number"),
        ({"date": 1.0, "patients": [50, 50]}, "patients must be one number"),
        ({"date": 1.0, "arms": {"control": CONTROL, "new": CONTROL}}, "arms must be a list"),
        ({"date": 1.0, "arms": CONTROL}, "arms must be a list"),
        ({"date": 1.0, "arms": [simulate.Model(CONTROL)]}, "arms must be a list"),
        ({"date": 1.0, "arms": [CONTROL.with_hazard_ratio([1, 0.7])]}, "ratio must be one number"),
    ],
)
def test_impossible_trials_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        simulate.trial(KEY, **{"arms": ARMS, "patients": 100} | options)


@pytest.mark.parametrize(
    "allocation", [(50, 50), (2, 1), (200, 100), (49, 51), (1, 1, 2), (3, 10, 1, 7), (10**9, 1)]
)
def test_each_arm_is_within_one_patient_of_its_share_at_any_size(allocation):
    arms, patients = [CONTROL] * len(allocation), np.arange(1, 121)
    options = {"date": 1.0, "allocation": allocation, "max_patients": 120}
    arm = jax.vmap(lambda n: simulate.trial(KEY, arms, n, **options).arm)(1.0 * patients)
    sizes = [np.bincount(row[:n], minlength=len(arms)) for n, row in enumerate(np.array(arm), 1)]
    assert np.all(abs(sizes - np.outer(patients, allocation) / sum(allocation)) < 1)


def test_an_allocation_is_a_ratio_for_a_traced_size_too():
    @jax.jit
    def sizes(patients):
        options = {"date": 1.0, "allocation": (50, 50), "max_patients": 200}
        sample, arm, _ = simulate.trial(KEY, ARMS, patients, **options)
        return jnp.bincount(arm[sample.order], sample.weight, length=2)

    assert sizes(60.0).tolist() == [30, 30]


@pytest.mark.parametrize("allocation", [(1, 1, 1), (1, 2), (3, 1), (2, 2), (3, 2), (60, 60)])
def test_whole_blocks_take_one_arm_after_another(allocation):
    found = simulate.trial(KEY, [CONTROL] * len(allocation), 120, date=1.0, allocation=allocation)
    block = np.repeat(range(len(allocation)), allocation)
    np.testing.assert_array_equal(found.arm, np.resize(block, 120))


def test_each_patient_may_have_a_hazard_ratio_an_accrual_and_a_date():
    def draw(ratio, accrual, date):
        arms = CONTROL, CONTROL.with_hazard_ratio(ratio)
        return np.array(list(rows(simulate.trial(KEY, arms, 120, accrual=accrual, date=date))))

    is_first, one, other = np.arange(120) < 50, (0.5, 6.0, 9.0), (2.0, 12.0, 20.0)
    found = draw(*(np.where(is_first, x, y) for x, y in zip(one, other, strict=True)))
    np.testing.assert_allclose(found, np.where(is_first, draw(*one), draw(*other)))
