"""Series, labels and float64 values, as the pure functions get them without x64."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference

KEY, PAIR = jax.random.key(0), np.arange(12) // 2
TIME, EVENT, RISK = np.arange(1.0, 13), np.arange(12) % 3 < 2, np.cos(np.arange(12.0))


@pytest.fixture(autouse=True)
def _in_float32():
    with jax.enable_x64(False):
        yield


LABELS = {
    "large floats": PAIR + 2e8,
    "large integers": PAIR * 2**32,
    "a list": (PAIR + 2e8).tolist(),
    "text": np.array([*"abcdef"])[PAIR],
    "pandas": pd.Series(PAIR + 2e8),
    "polars": pl.Series(PAIR).cast(str),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS.keys())
def test_labels_become_codes_before_any_cast(labels):
    def results(labels):
        sample = core.make_sample(TIME, EVENT)
        return (
            inference.resample(KEY, core.make_sample(TIME, EVENT, cluster=labels)).weight,
            inference.resample(KEY, sample, strata=labels).weight,
            inference.partial_likelihood(sample, RISK, strata=labels),
        )

    jax.tree.map(np.testing.assert_array_equal, results(labels), results(PAIR))


def test_labels_with_a_missing_one_are_refused():
    with pytest.raises(ValueError, match="cluster must hold labels of one kind, with none missing"):
        core.make_sample([1, 2], [1, 1], cluster=["a", None])


def test_a_nan_label_spoils_the_result_unless_its_row_is_padding():
    labels, sample = np.where(PAIR == 0, np.nan, PAIR), core.make_sample(TIME, EVENT)
    assert np.isnan(core.survival(core.make_sample(TIME, EVENT, cluster=labels), 5))
    assert np.isnan(inference.partial_likelihood(sample, RISK, strata=labels))
    with pytest.raises(ValueError, match="strata has a NaN"):
        inference.resample(KEY, sample, strata=labels)
    padded = core.make_sample(TIME, EVENT, PAIR > 0, cluster=labels)
    assert inference.resample(KEY, padded, strata=labels).weight.sum() == 10


@pytest.mark.parametrize("kind", [np.array, list, pd.Series, np.int64])
def test_risks_keep_their_order_and_differences(kind):
    sample, risk = core.make_sample([1, 2, 3], [1, 1, 1]), np.array([3.0, 2, 1])
    assert inference.concordance(sample, kind(1e12 + risk)) == 1
    expected = sum(x - np.log(np.exp(risk[i:]).sum()) for i, x in enumerate(risk))
    assert inference.partial_likelihood(sample, kind(1e12 + risk)) == pytest.approx(expected)


def test_risks_in_float64_keep_it_beside_a_float32_sample():
    with jax.enable_x64(True):
        sample = core.make_sample(np.float32([1, 2, 3]), [1, 1, 1])
        assert inference.concordance(sample, 1e9 + jnp.array([3.0, 2, 1])) == 1


def test_measurements_that_float32_would_merge_get_a_warning():
    sample, far = core.make_sample(TIME, EVENT), 1e9 + TIME
    for call, name in [
        (lambda: core.make_sample(far, EVENT), "time"),
        (lambda: core.localize(sample, far, 1e9, 5.0), "covariate"),
        (lambda: inference.resample(KEY, sample, {"x": far}), "A covariate"),
    ]:
        with pytest.warns(jps.PresmoothWarning, match=f"{name} runs from 1000000001 to"):
            call()


def test_integers_past_32_bits_do_not_wrap():
    sample = core.make_sample(np.array([1, 2, 3]) * 2**31, [1, 1, 1])
    assert core.survival(sample, np.array([3 * 2**30])) == pytest.approx(2 / 3)


CLASSICAL = core.Estimator(presmoother="none")
CALLS = {
    "survival": lambda sample, x: core.survival(sample, x(TIME)),
    "hazard": lambda sample, x: core.hazard(sample, x(TIME), 3.0),
    "quantile": lambda sample, x: core.quantile(sample, x(TIME / 20)),
    "reweight": lambda sample, x: core.reweight(sample, x(EVENT)),
    "with_event": lambda sample, x: core.with_event(sample, x(TIME / 20)),
    "localize": lambda sample, x: core.localize(sample, x(RISK), 0.0, 1.0),
    "covariate": lambda sample, x: bandwidths.covariate(sample, x(RISK)),
    "interval": lambda sample, x: inference.interval(CLASSICAL, sample, x(TIME)),
    "partial_likelihood": lambda sample, x: inference.partial_likelihood(sample, x(RISK)),
    "concordance": lambda sample, x: inference.concordance(sample, risk=x(RISK)),
    "logrank": lambda sample, x: inference.logrank(sample, x(PAIR % 2)),
    "max_combo": lambda sample, x: inference.max_combo(sample, x(PAIR % 2)),
    "brier_score": lambda sample, x: inference.brier_score(sample, x(TIME / 20), 5.0),
    "resample": lambda sample, x: inference.resample(KEY, sample, {"x": x(RISK)}),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS.keys())
def test_a_series_serves_as_its_array(call):
    expected = call(core.make_sample(TIME, EVENT), np.array)
    for series in (pd.Series, pl.Series):
        found = call(core.make_sample(series(TIME), series(EVENT)), series)
        jax.tree.map(np.testing.assert_array_equal, found, expected)
