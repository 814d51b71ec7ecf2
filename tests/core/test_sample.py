"""A sample's order and risk sets."""

import numpy as np

from jaxpresmooth import core


def test_rows_are_sorted_and_ties_share_a_risk_set():
    sample = core.make_sample([5, 2, 2, 7], [0, 1, 0, 1], weight=[1, 2, 3, 4])
    assert sample.time.tolist() == [2, 2, 5, 7]
    assert sample.order.tolist() == [1, 2, 0, 3]
    assert sample.at_risk.tolist() == [10, 10, 5, 4]


def test_a_subject_is_not_at_risk_at_its_own_entry():
    sample = core.make_sample([3, 5, 6], [1, 0, 0], entry=[0, 0, 3])
    assert sample.at_risk.tolist() == [2, 2, 1]
    assert core.survival(sample, 3) == 0.5


def test_a_row_that_is_never_at_risk_changes_nothing():
    with_it = core.make_sample([3, 3, 5, 6], [1, 1, 1, 0], entry=[0, 3, 0, 9])
    without = core.make_sample([3, 5], [1, 1], entry=[0, 0])
    at = np.array([3.0, 5.0])
    assert (
        core.cumulative_hazard(with_it, at).tolist() == core.cumulative_hazard(without, at).tolist()
    )
