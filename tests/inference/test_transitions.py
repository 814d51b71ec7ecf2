"""The pure `transition_probabilities`, against the data-frame layer's curves and errors."""

import jax
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core, inference
from tests.calls import STAYS, fit_recovery

pytestmark = pytest.mark.x64_off


def pure(method, weight, at, **options):
    sample = core.make_sample(STAYS["time"], STAYS["to"] > 0, weight, STAYS["entry"])
    states = STAYS["from"] - 1, STAYS["to"] - 1
    return inference.transition_probabilities(method, sample, *states, at, states=3, **options)


@pytest.mark.slow
def test_the_pure_function_is_the_same_and_its_gradient_gives_the_errors():
    fits, ones, grid = fit_recovery(presmoothing="none"), np.ones(len(STAYS["id"])), np.arange(25.0)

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
    np.testing.assert_allclose(default[:, 0, 1], fit_recovery()[1, 2](grid), atol=1e-9)


@pytest.mark.slow
def test_the_bootstrap_over_subjects_agrees_with_the_jackknife():
    fit = fit_recovery(presmoothing="none")[1, 2]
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
