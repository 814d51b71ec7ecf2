"""Illness-death and multi-state curves."""

import json
import pickle

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference
from jaxpresmooth._variance._states import AalenJohansen
from tests import cases
from tests.analysis.test_resources import compilations

IN_R = json.loads((cases.DATA / "states_expected.json").read_text())
COLON, AT = jps.datasets.colon(), [500, 1825, 3000]
STAYS = {name: np.array(column) for name, column in IN_R["recovery"].items()}


def colon(rows=slice(None), **options):
    data = {name: column[rows] for name, column in COLON.items()}
    return jps.illness_death("recurrence_days", "recurred", "days", "died", data, **options)


def recovery(**options):
    return jps.multi_state("time", "to", STAYS, id="id", **{"initial": 1} | options)


def assert_equals_r(curves, at, name):
    found = [curve.value_at(at) for curve in curves]
    for field, key in (("value", "value"), ("standard_error", "error")):
        ours = np.transpose([getattr(one, field) for one in found]).ravel()
        np.testing.assert_allclose(ours, IN_R[name][key], atol=1e-10)


@pytest.mark.filterwarnings("ignore:.*past the last time")
@pytest.mark.parametrize(
    ("name", "source", "options"),
    [
        ("well", 0, {}),
        ("landmark", 0, {"start": 365}),
        ("ill", 1, {"start": 365}),
        ("markov", 0, {"start": 365, "markov": True}),
        ("weighted", 0, {"start": 365, "weight": COLON["age"] / 50}),
    ],
)
def test_on_colon_the_classical_curves_and_errors_equal_rs(name, source, options):
    fits = colon(presmoothing="none", **options)
    assert_equals_r([fits[source, state] for state in range(3)], AT, name)


@pytest.mark.parametrize("columns", [{}, {"entry": "entry", "current": "from"}])
def test_so_do_they_with_recovery(columns):
    fits = recovery(presmoothing="none", **columns)
    assert_equals_r([fits[1, state] for state in (1, 2, 3)], [5, 12, 30], "recovered")
    fits = recovery(presmoothing="none", start=8, **columns)
    assert_equals_r([fits[2, state] for state in (1, 2, 3)], [12, 20, 30], "relapsed")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"markov": True},
        {"bandwidth": "plugin"},
        pytest.param({"bandwidth": np.inf}, marks=pytest.mark.filterwarnings("ignore:At time")),
        {"presmoothing": "logistic"},
    ],
    ids=str,
)
def test_every_methods_probabilities_add_up_and_stay_near_the_classical_ones(options):
    fits, classical = recovery(start=8, **options), recovery(start=8, presmoothing="none")
    at = np.arange(40.0)
    for source in (1, 2):
        found = np.array([fits[source, state](at) for state in (1, 2, 3)])
        assert np.all((found >= 0) & (found <= 1))
        np.testing.assert_allclose(found.sum(axis=0), 1, atol=1e-12)
        np.testing.assert_array_equal(found[source - 1, :9], 1)
        assert 1e-3 < np.abs(found[2] - classical[source, 3](at))[:25].max() < 0.2


def pure(method, weight, at, **options):
    sample = core.make_sample(STAYS["time"], STAYS["to"] > 0, weight, STAYS["entry"])
    states = STAYS["from"] - 1, STAYS["to"] - 1
    return inference.transition_probabilities(method, sample, *states, at, states=3, **options)


@pytest.mark.slow
def test_the_pure_function_is_the_same_and_its_gradient_gives_the_errors():
    fits, ones, grid = recovery(presmoothing="none"), np.ones(len(STAYS["id"])), np.arange(25.0)

    def value_and_area(weight):
        curve = pure(core.Estimator(presmoother="none"), weight, grid)[:, 0, 1]
        return curve[12], curve[:24].sum() + curve[24] / 2

    with jax.enable_x64(True):
        values, slopes = jax.device_get((value_and_area(ones), jax.jacrev(value_and_area)(ones)))
        default = np.asarray(pure(bandwidths.default_estimator(), ones, grid))
        assert np.isnan(pure(core.Estimator(), ones, 9.0, transitions=[(0, 1), (1, 2)])).all()
    summaries = fits[1, 2].value_at(12), fits[1, 2].restricted_mean(24.5)
    pseudo = fits[1, 2].pseudo_values(12), fits[1, 2].pseudo_values(24.5, of="restricted_mean")
    for found, each, value, slope in zip(summaries, pseudo, values, slopes, strict=True):
        of_subjects = np.bincount(STAYS["id"] - 1, slope)
        assert (found.value, found.standard_error) == pytest.approx(
            (float(value), np.linalg.norm(of_subjects))
        )
        np.testing.assert_allclose(each, value + 60 * of_subjects, atol=1e-10)
    np.testing.assert_allclose(default[:, 0, 1], recovery()[1, 2](grid), atol=1e-9)


@pytest.mark.slow
def test_the_bootstrap_over_subjects_agrees_with_the_jackknife():
    fit = recovery(presmoothing="none")[1, 2]
    sample = core.make_sample(
        STAYS["time"], STAYS["to"] > 0, entry=STAYS["entry"], cluster=STAYS["id"]
    )

    def chance(rows, states):
        return inference.transition_probabilities(core.Estimator(), rows, *states, 12.0, states=3)[
            0, 1
        ]

    found = inference.bootstrap(
        jax.random.key(0), chance, sample, (STAYS["from"] - 1, STAYS["to"] - 1)
    )
    assert found.standard_error == pytest.approx(fit.standard_error(12), rel=0.1)
    assert fit.standard_error(12, method="bootstrap") == pytest.approx(
        fit.standard_error(12), rel=0.1
    )


def test_a_whole_analysis_compiles_nothing_and_can_be_stored():
    with compilations() as compiled:
        fits = colon(by="treatment", start=365, cluster=np.arange(929) % 150)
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


def test_interpolated_errors_are_near_the_exact_ones(monkeypatch):
    fit, at = colon(presmoothing="none")[0, 1], np.linspace(100, 2500, 300)
    exact = fit.standard_error(at)
    monkeypatch.setattr("jaxpresmooth._methods._states._MOST_DERIVATIVES", 0)
    np.testing.assert_allclose(fit.standard_error(at), exact, rtol=0.02)


def test_ties_and_stays_of_length_zero():
    """Ill at 0; ill on the day of death, coded both ways; and ill on the last day seen."""
    rows = [0, 3, 3, 4, 9], [1, 1, 0, 1, 0], [2, 3, 3, 4, 9], [1, 1, 1, 0, 0]
    fits = jps.illness_death(*rows, presmoothing="none")
    np.testing.assert_allclose(fits[0, 1]([0, 2, 3, 4]), [0.2, 0, 0, 0.2])
    np.testing.assert_allclose(fits[0, 2]([0, 2, 3]), [0, 0.2, 0.6])
    time, state = [0, 2, 3, 3, 3, 4, 4, 9], [1, 2, 1, 2, 2, 1, 0, 0]
    long = jps.multi_state(time, state, id=list("aabbcdde"), presmoothing="none")
    np.testing.assert_allclose(long["initial", 1](np.arange(9)), fits[0, 1](np.arange(9)))


def test_frequency_weights_are_repeated_rows():
    counts = 1 + np.arange(929) % 3
    weighted, repeated = colon(weight=counts)[0, 1], colon(np.repeat(np.arange(929), counts))[0, 1]
    np.testing.assert_allclose(weighted.interval(AT), repeated.interval(AT))


def test_bad_input_names_its_subject():
    with pytest.raises(ValueError, match="Subject 'b' has first_time 5, after its death at 4"):
        jps.illness_death([1, 5], [1, 1], [2, 4], [1, 1], id=["a", "b"])
    with pytest.raises(ValueError, match="Subject 7 has rows that overlap"):
        jps.multi_state([3, 5], [1, 2], id=[7, 7], entry=[0, 2])
    with pytest.raises(ValueError, match="Subject 7 leaves the final state 'dead', at time 5"):
        jps.multi_state([3, 5, 6], ["dead", "ill", "censored"], id=[7, 7, 8])
    with pytest.raises(ValueError, match="Subject 7 is in two groups"):
        jps.multi_state([3, 5], [1, 2], id=[7, 7], by=[0, 1])
    with pytest.raises(ValueError, match="both a state and a mark of censoring"):
        jps.multi_state([3, 5], [1, 0], id=[7, 7], initial=0)
    with pytest.warns(jps.PresmoothWarning, match="censored then, with 1 later deaths"):
        jps.illness_death([1, 2], [1, 0], [2, 4], [1, 1])


def test_an_empty_or_tiny_landmark_subset_is_explained():
    with pytest.raises(KeyError, match="Nobody is under observation in state 1 at time 0"):
        colon()[1, 2]
    with pytest.warns(jps.PresmoothWarning, match="state 1 at time 30 is .*, so .* unreliable"):
        colon(start=30)
    with pytest.raises(ValueError, match="No subject is under observation after start=4000"):
        colon(start=4000)


@pytest.mark.parametrize("method", [{"presmoothing": "none"}, {}])
@pytest.mark.slow
def test_a_curve_that_only_rises_or_falls_has_quantiles(method):
    fits = colon(start=365, **method)
    is_ill = (COLON["recurred"] == 1) & (COLON["recurrence_days"] <= 365) & (COLON["days"] > 365)
    plain = jps.presmooth(COLON["days"][is_ill], COLON["died"][is_ill], presmoothing="none")
    for state in (1, 2):
        found, expected = fits[1, state].quantile(), plain.quantile()
        assert found.value == pytest.approx(expected.value, rel=0 if method else 0.05)
        assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), 0.05)
    assert fits[1, 2].quantile(method="percentile", resamples=40).lower < found.value
    with pytest.raises(ValueError, match="entered and left"):
        recovery(**method)[1, 1].quantile()


def test_a_presmoother_that_blurs_a_transition_gets_a_warning():
    """Everyone is censored late, and nobody falls ill before time 1 or dies after it."""
    rng = np.random.default_rng(0)
    time = rng.uniform(0, 3, 600)
    with pytest.warns(jps.PresmoothWarning, match="Aalen-Johansen gives"):
        jps.illness_death(time, (time > 1) & (time < 2), time, time < 1, bandwidth=3.0)


def test_an_emptied_state_holds_exactly_nothing():
    first = np.random.default_rng(0).uniform(0, 1, 40)
    fits = jps.illness_death(first, first > 0, first + 0.3, first > 0, presmoothing="none")
    found = fits[0, 1].value_at(first.max() + 0.3)
    assert (found.value, found.standard_error) == (0, 0)


def test_late_exits_leave_the_mean_time_in_a_state_well_bounded():
    with pytest.warns(jps.PresmoothWarning, match="is only 7"):
        fits = colon(COLON["treatment"] == "Lev+5FU", start=3000)
    # Nobody leaves. Clopper and Pearson's limits for the 2 who remain and for all 7 bound it.
    assert 0.025 ** (1 / 2) < fits[0, 0].restricted_mean(3300).lower / 300 < 0.025 ** (1 / 7)


def test_counts_and_words_fit_the_model():
    well = colon().table([365]).to_frame("pandas")["events"][0]
    assert well == np.sum((COLON["recurred"] == 1) | (COLON["died"] == 1))
    assert "Markov" in colon(start=365, markov=True).describe()
    assert "a presmoothing bandwidth for each transition" in colon(bandwidth="plugin").describe()
    with pytest.warns(jps.PresmoothWarning, match="before start=365"):
        colon(start=365).value_at(100)
    with pytest.raises(KeyError, match="A label has 3 parts"):
        colon(by="treatment")["Obs"]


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


HISTORY = {"id": [1, 1, 1, 2, 2, 3, 4, 4, 4], "time": [2, 4, 10, 3, 6, 10, 1, 5, 9]}
STATES = ["2", "1", "censored", "2", "3", "censored", "2", "1", "censored"]


@pytest.mark.parametrize(
    "options",
    [
        {"initial": "1"},
        {"initial": 1.0},
        {"current": [*"121121121"]},
        {"current": [1, 2, 1, 1, 2, 1, 1, 2, 1]},
    ],
    ids=str,
)
def test_a_state_is_one_however_it_is_spelt(options):
    fits = jps.multi_state(state=STATES, **HISTORY, **options, presmoothing="none")
    assert list(fits) == [(1, 1), (1, 2), (1, 3)]
    assert fits[1, 1](8) == fits["1", "1"](8) == fits.value_at(8)["1", "1"].value
    assert fits[1, 1](8) == pytest.approx(0.75)


def test_the_case_of_an_initial_state_does_not_matter():
    rows = {"time": [1, 2, 3], "id": [1, 1, 2], "state": ["ill", "well", "censored"]}
    with pytest.warns(jps.PresmoothWarning, match="both 'Well' and 'well', which are read as one"):
        assert list(jps.multi_state(**rows, initial="Well")) == [("well", "well"), ("well", "ill")]


def test_a_row_without_an_id_is_still_a_subject():
    for ids in ([1, None, None], [None] * 3):
        fits = jps.illness_death(
            [1, 2, 3], [0] * 3, [1, 2, 3], [1] * 3, id=ids, presmoothing="none"
        )
        assert fits[0, 2](2) == pytest.approx(2 / 3)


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


def test_who_never_fell_ill_may_have_any_later_first_time():
    fits = jps.illness_death([9, 2, 6], [0, 1, 0], [3, 5, 6], [1, 1, 0], presmoothing="none")
    assert fits[0, 2](5.5) == pytest.approx(2 / 3)


def test_each_status_of_an_illness_death_model_may_name_its_event():
    columns = [1, 2, 6], ["free", "relapse", "free"], [1, 5, 6], [0, 0, 1]
    fits = jps.illness_death(
        *columns, first_event_value="relapse", event_value=0, presmoothing="none"
    )
    assert [fits[0, state](3) for state in range(3)] == pytest.approx([1 / 3] * 3)


def test_a_state_keeps_its_column_beside_a_group_of_that_name():
    data = jps.datasets.colon()
    fits = jps.illness_death(
        "recurrence_days", "recurred", "days", "died", {**data, "to": data["treatment"]}, by="to"
    )
    frame = fits.value_at(365).to_frame("pandas")
    assert list(frame)[:3] == ["to_group", "from", "to"]
    assert set(frame["to"]) == {0, 1, 2}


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


def test_the_curves_from_one_state_share_one_pass_for_their_errors(monkeypatch):
    passes, usual = [], AalenJohansen.influences
    monkeypatch.setattr(
        AalenJohansen, "influences", lambda *x, **y: passes.append(x) or usual(*x, **y)
    )
    assert len(colon().value_at([365, 730])) == 3
    assert len(passes) == 1
