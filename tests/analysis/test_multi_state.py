"""`multi_state` and `illness_death`: landmarks, late entry, weights and messages."""

import pickle

import numpy as np
import pytest

import jaxpresmooth as jps
from tests.calls import fit_illness_death
from tests.compilations import compilations

AT = [500, 1825, 3000]


def test_a_whole_analysis_compiles_nothing_and_can_be_stored():
    with compilations() as compiled:
        fits = fit_illness_death(by="treatment", start=365, cluster=np.arange(929) % 150)
        table, first, second = fits.table([730]), ("Lev+5FU", 0, 0), ("Obs", 0, 0)
        gain = fits.restricted_mean(1825).difference(first, second)
        lower, upper = fits[first].band(AT[:2])
        repr(fits), fits.to_frame(), fits.difference(first, second).plot()
        fits.plot(group="Obs", at_risk=True), fits.plot(target=1, classical=True)
    assert compiled == []
    assert "mean time in state" in repr(table)
    assert "landmark Aalen-Johansen" in fits.describe()
    assert gain.lower < gain.value < gain.upper
    assert np.all((lower < fits[first].interval(AT[:2])[0]) & (upper > fits[first](AT[:2])))
    assert sum(fits["Obs", 0, k].restricted_mean(1825).value for k in range(3)) == pytest.approx(
        1460
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fits))[first](AT), fits[first](AT))


def test_frequency_weights_are_repeated_rows():
    counts = 1 + np.arange(929) % 3
    weighted, repeated = (
        fit_illness_death(weight=counts)[0, 1],
        fit_illness_death(np.repeat(np.arange(929), counts))[0, 1],
    )
    np.testing.assert_allclose(weighted.interval(AT), repeated.interval(AT))


def test_an_empty_or_tiny_landmark_subset_is_explained():
    with pytest.raises(KeyError, match="Nobody is under observation in state 1 at time 0"):
        fit_illness_death()[1, 2]
    with pytest.warns(jps.PresmoothWarning, match="state 1 at time 30 is .*, so .* unreliable"):
        fit_illness_death(start=30)
    with pytest.raises(ValueError, match="No subject is under observation after start=4000"):
        fit_illness_death(start=4000)


def test_a_presmoother_that_blurs_a_transition_gets_a_warning():
    """Everyone is censored late, and nobody falls ill before time 1 or dies after it."""
    rng = np.random.default_rng(0)
    time = rng.uniform(0, 3, 600)
    with pytest.warns(jps.PresmoothWarning, match="Aalen-Johansen gives"):
        jps.illness_death(time, (time > 1) & (time < 2), time, time < 1, bandwidth=3.0)


def test_messages_name_this_functions_own_arguments():
    with pytest.raises(ValueError, match=r"^event must be 0/1.* event_value="):
        jps.illness_death([1, 2], [1, 0], [3, 2], [1, 2])
    with pytest.warns(jps.PresmoothWarning, match="event"):
        assert jps.illness_death([1, 2, 3], [1, 0, 0], [3, 2, 3], [1, 1, None]).dropped == 1
    rows = {"time": [1, 2, 3], "id": [1, 1, 2]}
    with pytest.raises(ValueError, match=r"state is missing in 1 row \(row 2\)"):
        jps.multi_state(state=["ill", "censored", None], **rows)
    with pytest.raises(ValueError, match="state holds"):
        jps.multi_state(state=["ill", "dead", "lost"], **rows)


@pytest.mark.parametrize("markov", [False, True])
def test_curves_from_a_gap_in_follow_up_run_from_the_next_entry(markov):
    rows = {"time": [2, 9, 9, 6, 7], "state": [1, 0, 0, 1, 1], "entry": [0, 4, 4, 5, 5]}
    fits = jps.multi_state(**rows, id=range(5), start=3, markov=markov, presmoothing="none")
    assert fits["initial", 1](8) == pytest.approx(0.5)
    assert "first entry" in repr(fits)


LATE = {"time": [9, 9, 3, 4], "state": [0, 0, "dead", "dead"], "id": range(4)}


@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("age", [0, 60])
def test_late_entrants_count_from_the_first_entry(markov, age):
    rows = LATE | {"time": np.add(LATE["time"], age), "entry": np.add([0, 0, 1, 1], age)}
    dead = jps.multi_state(**rows, markov=markov, presmoothing="none")["initial", "dead"]
    assert dead(age + 5) == pytest.approx(0.5)
    assert dead.restricted_mean(age + 5).value == pytest.approx(0.25 * 2 + 0.25 * 1)


def test_groups_that_enter_at_different_ages_have_mean_times_from_one_start():
    rows = {name: [*x, *x] for name, x in LATE.items()} | {"id": range(8), "by": [*"aaaabbbb"]}
    fits = jps.multi_state(**rows, entry=[1] * 4 + [2] * 4, presmoothing="none")
    for group in "ab":
        assert fits[group, "initial", "initial"].restricted_mean(5).value == pytest.approx(3.25)


def test_late_entrants_whom_a_landmark_cannot_use_are_counted():
    with pytest.warns(jps.PresmoothWarning, match="Left out 2 subjects .* markov=True"):
        fits = jps.multi_state(**LATE | {"entry": [0, 2, 0, 2]}, start=1, presmoothing="none")
    assert fits["initial", "dead"](5) == pytest.approx(0.5)


def test_each_status_of_an_illness_death_model_may_name_its_event():
    columns = [1, 2, 6], ["free", "relapse", "free"], [1, 5, 6], [0, 0, 1]
    fits = jps.illness_death(
        *columns, first_event_value="relapse", event_value=0, presmoothing="none"
    )
    assert [fits[0, state](3) for state in range(3)] == pytest.approx([1 / 3] * 3)


def test_a_state_that_starts_in_one_cluster_alone_lacks_errors():
    time = np.arange(2.0, 42)
    first, ill = np.append(0.5, time[1:] - 0.5), np.arange(40) % 2 == 0
    columns = np.where(ill, first, time), ill, time, np.arange(40) % 3 < 2
    options = {"start": 1, "presmoothing": "none"}
    with pytest.warns(jps.PresmoothWarning, match="state 1 (are in one cluster|at time 1)"):
        fits = jps.illness_death(*columns, cluster=np.arange(40) // 2, **options)
    rest = jps.illness_death(*(x[1:] for x in columns), cluster=np.arange(1, 40) // 2, **options)
    assert fits[0, 2].standard_error(20) == pytest.approx(rest[0, 2].standard_error(20))
    assert np.isnan(fits[1, 2].standard_error(1.5))
    assert fits[1, 2].interval(1.5) == (0, 1)
    assert "unknown" in repr(fits.value_at(1.5))
