"""From a subject's records to its stays in states."""

import numpy as np
import pytest

import jaxpresmooth as jps


def test_ties_and_stays_of_length_zero():
    """Ill at 0; ill on the day of death, coded both ways; and ill on the last day seen."""
    rows = [0, 3, 3, 4, 9], [1, 1, 0, 1, 0], [2, 3, 3, 4, 9], [1, 1, 1, 0, 0]
    fits = jps.illness_death(*rows, presmoothing="none")
    np.testing.assert_allclose(fits[0, 1]([0, 2, 3, 4]), [0.2, 0, 0, 0.2])
    np.testing.assert_allclose(fits[0, 2]([0, 2, 3]), [0, 0.2, 0.6])
    time, state = [0, 2, 3, 3, 3, 4, 4, 9], [1, 2, 1, 2, 2, 1, 0, 0]
    long = jps.multi_state(time, state, id=list("aabbcdde"), presmoothing="none")
    np.testing.assert_allclose(long["initial", 1](np.arange(9)), fits[0, 1](np.arange(9)))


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


def test_who_never_fell_ill_may_have_any_later_first_time():
    fits = jps.illness_death([9, 2, 6], [0, 1, 0], [3, 5, 6], [1, 1, 0], presmoothing="none")
    assert fits[0, 2](5.5) == pytest.approx(2 / 3)
