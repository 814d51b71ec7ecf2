"""A fitted curve keeps what its method has learnt."""

import pickle

import numpy as np

import jaxpresmooth as jps
from tests import cases


def test_a_stored_fit_does_not_depend_on_the_method_of_the_day(monkeypatch):
    fits = [jps.presmooth(*cases.lifetimes(0), estimand=e, at=0.5) for e in "Sh"]
    stored, expected = pickle.dumps(fits), [one([0.3, 0.7]) for one in fits]
    monkeypatch.setattr("jaxpresmooth._methods._default._posterior._posterior_average", None)
    np.testing.assert_array_equal([one([0.3, 0.7]) for one in pickle.loads(stored)], expected)
