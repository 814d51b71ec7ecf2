"""The selector of the bandwidth in a covariate."""

import numpy as np
import pytest

from jaxpresmooth import bandwidths, core
from jaxpresmooth.bandwidths._covariate import prediction_errors
from jaxpresmooth.core._kernels import as_kernel
from tests import slow
from tests.causes import ENTRY, EVENT, TIME, X


def test_the_covariates_criterion_is_leave_one_out_error():
    score = np.round(X, 1)  # each value gets a bin of its own
    ends = np.quantile(TIME, [0.2, 0.35, 0.5, 0.65, 0.8])

    def expected(until):
        return slow.curve("cumulative_hazard", TIME, EVENT, until, entry=ENTRY)

    residuals = np.column_stack(
        [
            EVENT * (end >= TIME) - expected(TIME.clip(max=end)) + expected(ENTRY.clip(max=end))
            for end in ends
        ]
    )
    inside = (np.mean(score[:, None] >= score, 1) > 0.05) & (
        np.mean(score[:, None] > score, 1) < 0.95
    )
    window = slow.kernel((score[:, None] - score) / 1.5) * (1 - np.eye(64))
    misses = residuals - window @ residuals / window.sum(axis=1, keepdims=True)
    sample = core.make_sample(TIME, EVENT, entry=ENTRY)
    found = prediction_errors(sample, score[sample.order], np.array([1.5]), as_kernel("biweight"))
    assert found[0] == pytest.approx(np.sum(misses[inside] ** 2))


def test_the_covariates_bandwidth_has_no_unit_and_narrows_for_a_wavy_effect():
    rng = np.random.default_rng(1)
    x, life = rng.uniform(size=2000), rng.exponential(size=2000)

    def chosen(x, rate):
        return bandwidths.covariate(core.make_sample(life / rate, np.ones(2000)), x)

    wavy = np.exp(1.5 * np.sin(20 * x))
    assert chosen(x, wavy) < chosen(x, 1) / 2
    assert chosen(1900 - 365 * x, wavy) == pytest.approx(365 * chosen(x, wavy))
