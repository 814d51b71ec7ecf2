"""Predicted survival, against Breslow's formula written out. test_cox.py compares it with R."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

from jaxpresmooth import bandwidths, core, inference
from tests import cases

TIME, EVENT, ENTRY = cases.late_entrants(0, 64)
RISK, AT = np.random.default_rng(0).normal(size=64), np.array([0.0, 0.4, 1.0, 9.0])
LABELS = np.array(["a", "b", "c"])[np.arange(64) % 3]
STEP = core.Estimator("survival", 0.6)


def by_formula(event, risk, new, strata=LABELS[:1], new_strata=LABELS[:1]):
    at_risk = (TIME[:, None] <= TIME) & (TIME[:, None] > ENTRY) & (strata == strata[:, None])
    with np.errstate(all="ignore"):
        steps = np.log(event) - logsumexp(np.where(at_risk, risk, -np.inf), axis=1)
        counts = (AT[:, None] >= TIME) & (strata == new_strata[:, None, None])
        return np.exp(-np.exp(logsumexp(np.where(counts, steps, -np.inf), axis=2) + new[:, None]))


def test_by_hand():
    sample = core.make_sample([3, 1, 2, 2], [0, 1, 1, 1])
    found = inference.predicted_survival(sample, np.log([1, 2, 3, 4]), np.log(5), [0.5, 1, 2, 7])
    np.testing.assert_allclose(found, np.exp(-5 * np.array([0, 0.1, 0.35, 0.35])))


@pytest.mark.slow
@pytest.mark.parametrize("has_strata", [False, True])
def test_log_risks_of_80_far_from_0_keep_their_curves_and_gradients_in_float32(has_strata):
    risk = np.random.default_rng(1).uniform(-80, 80, 64)
    strata = {"strata": LABELS, "new_strata": LABELS} if has_strata else {}
    with jax.enable_x64(False):
        sample = core.make_sample(TIME, EVENT, entry=ENTRY)
        found = inference.predicted_survival(sample, 1e9 + risk, 1e9 + risk, AT, **strata)
        slopes = jax.jit(
            jax.grad(lambda x: inference.predicted_survival(sample, x, x, AT, **strata).sum())
        )(jnp.asarray(risk))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, by_formula(EVENT, risk, risk, **strata), atol=3e-5)
    expected = [
        cases.finite_difference(lambda x: by_formula(EVENT, x, x, **strata).sum(), risk, one)
        for one in np.eye(64)
    ]
    np.testing.assert_allclose(slopes, expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [STEP, bandwidths.default_estimator()], ids=["kernel", "default"]
)
def test_each_stratum_is_presmoothed_on_its_own_even_if_the_labels_are_traced(method):
    event, sample = np.zeros(64), core.make_sample(TIME, EVENT, entry=ENTRY)
    for label in "abc":
        smooth = method.presmooth(core.reweight(sample, label == LABELS))
        event += (label == LABELS) * np.asarray(smooth.event)[np.argsort(sample.order)]
    expected = by_formula(event, RISK, RISK, LABELS, LABELS)

    def predict(labels):
        return inference.predicted_survival(
            sample, RISK, RISK, AT, method, strata=labels, new_strata=labels
        )

    np.testing.assert_allclose(predict(LABELS), expected, rtol=1e-6)
    np.testing.assert_allclose(jax.jit(predict)(7.5 * (np.arange(64) % 3)), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, STEP], ids=["Breslow", "kernel"])
def test_with_equal_risks_it_is_the_methods_own_cumulative_hazard(method):
    sample = cases.padded(TIME[:50].round(1), EVENT[:50], 1 + np.arange(50) % 3)
    risk = np.where(np.arange(64) < 50, 2.0, np.nan)
    found = inference.predicted_survival(sample, risk, 2.0, AT, method)
    expected = core.cumulative_hazard(method.presmooth(sample) if method else sample, AT)
    np.testing.assert_allclose(-np.log(found), expected, atol=1e-12)


@pytest.mark.slow
def test_what_cannot_be_predicted_is_nan_or_refused():
    sample = core.make_sample(TIME, EVENT)
    new = np.array([0, 0, np.nan, -np.inf, np.inf])
    strata = {"strata": LABELS, "new_strata": list("azaaa")}
    found = inference.predicted_survival(sample, RISK, new, 1.0, **strata)
    assert 0 < found[0] < 1
    np.testing.assert_array_equal(found[1:], [np.nan, np.nan, 1, 0])
    assert (
        inference.predicted_survival(sample, RISK, new, 1.0, strata=LABELS, new_strata="a")[1]
        == found[0]
    )
    with pytest.raises(TypeError, match=r"must be a core\.Estimator"):
        inference.predicted_survival(sample, RISK, new, 1.0, "plugin")
    last_is_nan = np.where(TIME.max() == TIME, np.nan, RISK)
    assert np.isnan(inference.predicted_survival(sample, last_is_nan, 0.0, 0.0))
    with pytest.raises(ValueError, match="go together"):
        inference.predicted_survival(sample, RISK, new, 1.0, strata=LABELS)
    with pytest.raises(ValueError, match="At most 64 strata"):
        inference.predicted_survival(
            core.take(sample, np.arange(65) % 64), np.zeros(65), 0.0, 1.0, STEP,
            strata=np.arange(65), new_strata=0,
        )  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("has_strata", [False, True])
def test_memory_follows_the_result_and_not_rows_times_predictions(has_strata):
    def predict(time, risk, at):
        strata = {"strata": risk > 0, "new_strata": risk > 0} if has_strata else {}
        return inference.predicted_survival(
            core.make_sample(time, time > 1), risk, risk, at, **strata
        )

    column, at = (jax.ShapeDtypeStruct((n,), "float32") for n in (20_000, 400))
    memory = jax.jit(predict).lower(column, column, at).compile().memory_analysis()
    assert memory.temp_size_in_bytes < (2.5 if has_strata else 0.25) * memory.output_size_in_bytes


@pytest.mark.slow
def test_a_resample_predicts_as_its_repeated_rows_would():
    sample, risk = core.in_time_order(core.make_sample(TIME, EVENT, entry=ENTRY), RISK)

    def predict(rows, risk):
        return inference.predicted_survival(rows, risk, 0.5, AT), rows.weight

    found, counts = inference.bootstrap(
        jax.random.key(0), predict, sample, risk, resamples=9
    ).values
    rows = np.repeat(np.arange(64), np.asarray(counts[0], int))
    np.testing.assert_allclose(found[0], predict(core.take(sample, rows), risk[rows])[0])
