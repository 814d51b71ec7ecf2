"""Asking a fitted curve for its errors, limits, bands and pseudo-values."""

import json

import numpy as np
import pytest

import jaxpresmooth as jps
from tests import cases, slow
from tests.calls import classical_fit

R, PBC = json.loads((cases.DATA / "survival_expected.json").read_text()), jps.datasets.pbc()
TIME, EVENT = cases.lifetimes(0, 20, digits=1)
AT = [0.3, 0.7]


@pytest.mark.parametrize(
    "name", ["survival", "cumulative_hazard", "mean", "incidence", "time_lost"]
)
def test_classical_pseudo_values_are_rs(name):
    if name in ("incidence", "time_lost"):
        fit = jps.cumulative_incidence("time", "status", PBC, presmoothing="none")[2]
    else:
        estimand = "survival" if name == "mean" else name
        fit = jps.presmooth("time", "status", PBC, event_value=2, estimand=estimand, bandwidth=0)
    of = "restricted_mean" if name in ("mean", "time_lost") else "curve"
    found = fit.pseudo_values(R["pseudo"]["at"], of=of)[R["pseudo"]["row"]]
    np.testing.assert_allclose(found.ravel(), R["pseudo"][name], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("bandwidth", [0, 0.4])
@pytest.mark.slow
def test_they_are_the_derivatives_in_the_weights_with_late_entry_and_a_dropped_row(bandwidth):
    (time, event, entry), at = cases.late_entrants(0, 30), np.array([0.3, 1.2])
    weight = 1.0 + np.arange(30) % 3

    def survival(weight):
        p = slow.event_probability(time, event, bandwidth, weight)
        return slow.curve("survival", time, p, at, weight=weight, entry=entry)

    slopes = [cases.finite_difference(survival, weight, one) for one in np.eye(30)]
    columns = [np.insert(x, 4, np.nan) for x in (time, event, weight, entry)]
    with pytest.warns(jps.PresmoothWarning):
        fit = jps.presmooth(*columns[:2], weight=columns[2], entry=columns[3], bandwidth=bandwidth)
    expected = survival(weight) + weight.sum() * np.array(slopes)
    np.testing.assert_allclose(fit.pseudo_values(at), expected, atol=1e-7)
    assert fit.pseudo_values(0.3).shape == fit.rows.shape


@pytest.mark.parametrize("missing", ["raise", "dikta"])
@pytest.mark.slow
def test_the_defaults_average_to_its_estimate_and_spread_as_its_error(missing):
    time, event = cases.lifetimes(0, 60)
    event[::7] = np.nan if missing == "dikta" else event[::7]
    fit = jps.presmooth(time, event, missing=missing)
    values = fit.pseudo_values(0.7)
    assert values.mean() == pytest.approx(fit(0.7))
    assert values.std() / 60**0.5 == pytest.approx(fit.standard_error(0.7), rel=0.1)
    if missing == "raise":
        assert fit.pseudo_values(0.7, of="restricted_mean").mean() == pytest.approx(
            fit.restricted_mean(0.7).value
        )


def test_a_hazard_has_none_and_a_time_past_follow_up_is_warned_of():
    with pytest.raises(ValueError, match="not supported"):
        jps.presmooth(*cases.lifetimes(0), estimand="hazard").pseudo_values(1)
    with pytest.warns(jps.PresmoothWarning, match="past the last time"):
        jps.presmooth([1, 2], [1, 0], bandwidth=0).pseudo_values(5)


def everything(fit):
    mean, median = fit.restricted_mean(1), fit.quantile(0.5)
    return np.hstack([fit.standard_error(AT), *fit.interval(AT), mean.lower, median.lower])


@pytest.mark.parametrize("bandwidth", [0, 0.5])
def test_frequency_weights_are_repeated_rows_and_sampling_weights_have_no_scale(bandwidth):
    counts = np.arange(20) % 3 + 1

    def fit(*columns, **options):
        return everything(jps.presmooth(*columns, bandwidth=bandwidth, **options))

    repeated = fit(np.repeat(TIME, counts), np.repeat(EVENT, counts))
    np.testing.assert_allclose(fit(TIME, EVENT, weight=counts), repeated, rtol=1e-10)
    sampled = [fit(TIME, EVENT, weight=c * counts, weight_kind="sampling") for c in (0.37, 10)]
    np.testing.assert_allclose(*sampled, rtol=1e-10)
    assert np.all(sampled[0][:2] > repeated[:2])


@pytest.mark.parametrize(
    "options", [{"bandwidth": 0.5}, {"estimand": "h", "bandwidth": (0.5, 0.6)}]
)
@pytest.mark.slow
def test_the_band_holds_the_interval_which_holds_the_estimate(options):
    fit = jps.presmooth(TIME, EVENT, **options)
    band, interval, narrow = fit.band(), fit.interval(), fit.interval(level=0.5)
    nested = np.array(
        [band[0], interval[0], narrow[0], fit.estimate, narrow[1], interval[1], band[1]]
    )
    assert np.all(np.diff(nested, axis=0) >= -1e-15)
    assert band[0].min() >= 0
    assert np.mean(band[1] - band[0]) > 1.1 * np.mean(interval[1] - interval[0])
    assert np.array_equal(band, fit.band(seed=0))
    assert not np.array_equal(band, fit.band(seed=1))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.interval(1, level=95), "level must be between 0 and 1"),
        (lambda fit: fit.interval(1, scale="loglog"), "Did you mean 'log-log'"),
        (lambda fit: fit.interval(1, method="boot"), "method must be one of"),
        (lambda fit: fit.band(resamples=1), "resamples must be a whole number, at least 2"),
        (lambda fit: fit.band(np.linspace(0, 1, 999), resamples=10**7), "fewer resamples"),
        (lambda fit: fit.standard_error([1, np.nan]), "t has a missing value"),
        (lambda fit: fit.interval(1, scale=["log"]), "scale for the survival must be"),
        (lambda fit: fit.quantile([]), "probability must be in"),
        (lambda fit: fit.quantile(50), "probability must be in"),
        (lambda fit: fit.restricted_mean(np.inf), "horizon must be positive and finite"),
        (lambda fit: fit.plot(interval="bands"), "Did you mean 'band'"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(classical_fit(TIME, EVENT))
