"""The standard errors of the kernel estimators, against finite differences."""

import jax
import numpy as np
import pytest

from jaxpresmooth import core, inference
from jaxpresmooth.core import Estimator
from tests import cases, causes, slow

AT = np.array([0.3, 0.6, 1.0])


def by_finite_differences(curve, weight, squares):
    slopes = [cases.finite_difference(curve, weight, row) for row in np.eye(len(weight))]
    return np.sqrt(squares @ np.square(slopes))


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard", "density", "hazard"])
@pytest.mark.parametrize("kind", ["frequency", "sampling"])
@pytest.mark.slow
def test_the_error_is_the_jackknife_of_the_slow_estimator(estimand, kind):
    time, event, entry = cases.late_entrants(1, 30)
    weight = np.random.default_rng(1).integers(1, 4, 30) * (1 if kind == "frequency" else 0.37)

    def curve(w):
        p = slow.event_probability(time, event, 0.4, w)
        return slow.curve(estimand, time, p, AT, 0.5, w, entry)

    expected = by_finite_differences(curve, weight, weight if kind == "frequency" else weight**2)
    sample = cases.padded(time, event, weight, entry, weight_kind=kind)
    found = inference.standard_error(Estimator(estimand, 0.4, 0.5), sample, AT)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        Estimator("survival", 0.4, presmoother="local_linear"),
        Estimator("survival", presmoother="logistic"),
        Estimator("survival", presmoother="given"),
        Estimator("hazard", 0.4, 0.5, presmoother="product"),
        Estimator("survival", core.Subdensities(0.5, 0.6, 0.7), presmoother="dikta"),
        Estimator("cumulative_hazard", 0.5, presmoother="ipw"),
    ],
    ids=lambda estimator: estimator.presmoother,
)
@pytest.mark.slow
def test_every_presmoother_is_differentiated_through(estimator):
    time, event = cases.lifetimes(2, 30, digits=2)
    if estimator.presmoother in ("dikta", "ipw", "logistic"):
        event[::4] = np.nan
    event = 0.2 + event / 2 if estimator.presmoother == "given" else event
    curve = jax.jit(lambda w: estimator(core.make_sample(time, event, w), AT))
    expected = by_finite_differences(curve, np.ones(30), np.ones(30))
    found = inference.standard_error(estimator, cases.padded(time, event), AT)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_at_bandwidth_0_the_jackknife_is_greenwoods_formula():
    time, event = cases.lifetimes(3, digits=1)
    sample, at = cases.padded(time, event), np.linspace(0, 1, 99)  # more points than rows
    distinct, steps = slow.increments(time, event)
    at_risk = (time >= distinct[:, None]).sum(axis=1)
    terms = np.where(distinct <= at[:, None], steps / (at_risk * (1 - steps) + 1e-300), 0)
    greenwood = slow.curve("survival", time, event, at) * np.sqrt(terms.sum(axis=1))
    np.testing.assert_allclose(inference.standard_error(Estimator(), sample, at), greenwood, 1e-10)


@pytest.mark.parametrize(
    ("estimator", "late"),
    [
        (Estimator("survival", 0.2), True),
        (Estimator("survival", 0.6, tie_limit=4.0), True),
        (Estimator("cumulative_hazard", 0.3, presmoother="ipw"), False),
        (Estimator("hazard", 0.2, 0.3, boundary="left"), False),
    ],
    ids=["late entry", "tie limit", "missing events", "hazard"],
)
@pytest.mark.slow
def test_the_binned_error_is_within_two_percent_of_the_exact_one(estimator, late):
    time, event, entry = cases.late_entrants(4, 4000)
    if estimator.presmoother == "ipw":
        event[::3] = np.nan
    weight = np.random.default_rng(4).uniform(0.5, 2, 4000)
    sample = core.make_sample(time, event, weight, entry if late else None, weight_kind="sampling")
    rows = np.array([40, 400, 1000, 2000, 3000, 3600, 3950])
    exact = inference.standard_error(estimator, sample, sample.time[rows], bins=None)
    whole = inference.standard_error(estimator, sample, sample.time, bins=512)
    np.testing.assert_allclose(whole[rows], exact, rtol=0.02)


@pytest.mark.slow
def test_a_whole_curves_memory_is_linear():
    def scratch(n):
        rows = jax.ShapeDtypeStruct((n,), float)
        program = jax.jit(
            lambda t, e: inference.standard_error(
                Estimator("survival", 0.1), core.make_sample(t, e), t, bins=16
            )
        )
        return program.lower(rows, rows).compile().memory_analysis().temp_size_in_bytes

    assert scratch(10**6) < 100 * 8 * 10**6


@pytest.mark.slow
def test_the_presmoothed_incidences_error_is_its_jackknife_and_survives_binning():
    def curve(w):
        own, any_cause = (
            slow.event_probability(causes.TIME, x * 1.0, 0.3, w)
            for x in (causes.CAUSE == 1, causes.EVENT)
        )
        return causes.slow_incidence(own, any_cause, w)

    slopes = [cases.finite_difference(curve, np.ones(64), row) for row in np.eye(64)]
    estimator = Estimator("distribution", 0.3)
    sample = core.make_sample(
        causes.TIME, causes.EVENT, entry=causes.ENTRY, cause=causes.CAUSE == 1
    )
    found = inference.standard_error(estimator, sample, causes.AT)
    np.testing.assert_allclose(found, np.linalg.norm(slopes, axis=0), rtol=1e-6)
    # Each distinct time gets its own bin, so nothing is lost.
    sample = core.make_sample(causes.TIME, causes.EVENT, cause=causes.CAUSE == 1)
    exact, binned = (
        inference.standard_error(estimator, sample, causes.AT, bins=b) for b in (None, 48)
    )
    np.testing.assert_allclose(binned, exact, rtol=1e-9)
