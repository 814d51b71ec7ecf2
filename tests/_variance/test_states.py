"""The Aalen-Johansen probabilities and their errors, against R's."""

import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth._variance._states import AalenJohansen
from tests.calls import COLON, STATES_IN_R, fit_illness_death, fit_recovery

pytestmark = pytest.mark.x64_off

AT = [500, 1825, 3000]


def assert_equals_r(curves, at, name):
    found = [curve.value_at(at) for curve in curves]
    for field, key in (("value", "value"), ("standard_error", "error")):
        ours = np.transpose([getattr(one, field) for one in found]).ravel()
        np.testing.assert_allclose(ours, STATES_IN_R[name][key], atol=1e-10)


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
    fits = fit_illness_death(presmoothing="none", **options)
    assert_equals_r([fits[source, state] for state in range(3)], AT, name)


@pytest.mark.parametrize("columns", [{}, {"entry": "entry", "current": "from"}])
def test_so_do_they_with_recovery(columns):
    fits = fit_recovery(presmoothing="none", **columns)
    assert_equals_r([fits[1, state] for state in (1, 2, 3)], [5, 12, 30], "recovered")
    fits = fit_recovery(presmoothing="none", start=8, **columns)
    assert_equals_r([fits[2, state] for state in (1, 2, 3)], [12, 20, 30], "relapsed")


def test_an_emptied_state_holds_exactly_nothing():
    first = np.random.default_rng(0).uniform(0, 1, 40)
    fits = jps.illness_death(first, first > 0, first + 0.3, first > 0, presmoothing="none")
    found = fits[0, 1].value_at(first.max() + 0.3)
    assert (found.value, found.standard_error) == (0, 0)


def test_the_curves_from_one_state_share_one_pass_for_their_errors(monkeypatch):
    passes, usual = [], AalenJohansen.influences
    monkeypatch.setattr(
        AalenJohansen, "influences", lambda *x, **y: passes.append(x) or usual(*x, **y)
    )
    assert len(fit_illness_death().value_at([365, 730])) == 3
    assert len(passes) == 1
