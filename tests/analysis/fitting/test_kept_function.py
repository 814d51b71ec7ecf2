"""A result outlives the user's presmoother, and gives no wrong errors without it."""

import copy
import functools
import pickle

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import presmoothers
from tests.calls import fit_alloauto, own_estimator
from tests.presmoothers import two_piece

AT = np.array([3.0, 6.0, 12.0])
AT_12 = functools.partial(two_piece, knot=12.0)


def test_a_stored_fit_keeps_its_estimates_whatever_becomes_of_its_function(monkeypatch):
    found = fit_alloauto(estimator=own_estimator(AT_12))
    stored = pickle.dumps(found)
    assert pickle.loads(stored).standard_error(AT) == pytest.approx(found.standard_error(AT))
    unnamed = copy.deepcopy(
        fit_alloauto(estimator=own_estimator(lambda rows: two_piece(rows, 12.0)))
    )
    with pytest.warns(jps.PresmoothWarning, match="cannot be pickled"):
        opened = [pickle.loads(pickle.dumps(unnamed))]
    monkeypatch.setattr(presmoothers, "two_piece", lambda rows, knot: rows)  # as after an edit
    opened.append(pickle.loads(stored))
    monkeypatch.delattr(presmoothers, "two_piece")
    opened.append(pickle.loads(stored))
    for one, reason in zip(opened, ("not stored", "has changed", "be imported"), strict=True):
        assert np.array_equal(one.to_frame("pandas", level=None)["estimate"], found.estimate)
        assert one(AT) == pytest.approx(found(AT))
        assert "median" in str(one)
        with pytest.raises(ValueError, match=reason):
            one.interval(AT)


def test_a_lambda_whose_variable_has_moved_on_gives_no_wrong_errors():
    fits = []
    for knot in (9.0, 12.0):
        fits += [fit_alloauto(estimator=own_estimator(lambda rows: two_piece(rows, knot)))]  # noqa: B023
    assert fits[0](12) != fits[1](12)
    with pytest.raises(ValueError, match="has changed"):
        fits[0].standard_error(AT)
