"""Errors for rows that share a cluster. R's figures come from data/survival_expected.R."""

import json

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases, slow
from tests.calls import VISITS, fit_visits

pytestmark = pytest.mark.x64_off

R = json.loads((cases.DATA / "survival_expected.json").read_text())["robust"]
AT = [500, 700, 1500, 3000, 4000]


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("id", {}), ("site", {"cluster": "site"}), ("weighted", {"cluster": "site", "weight": "w"})],
)
def test_errors_are_rs(name, options, estimand):
    for presmoothing in ("none", "kernel")[: 1 + bool(options)]:
        found = fit_visits(estimand=estimand, presmoothing=presmoothing, **options).standard_error(
            AT
        )
        np.testing.assert_allclose(found, R[name][estimand], rtol=1e-8)


def test_so_are_an_incidences_and_a_test_whose_clusters_span_its_strata():
    causes = fit_visits("status", jps.cumulative_incidence, cluster="site", presmoothing="none")
    np.testing.assert_allclose(causes[2].standard_error(AT), R["incidence"], rtol=1e-8)
    options = {"by": VISITS["id"] % 3, "strata": "sex", "cluster": "site", "presmoothing": "none"}
    assert fit_visits("again", jps.logrank, **options).statistic == pytest.approx(
        R["statistic"][0], 1e-8
    )


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"bandwidth": 0.3}, 1e-9),
        ({"bandwidth": 0}, 1e-9),
        ({}, 1e-9),
        ({"bandwidth": 0, "method": "bootstrap"}, 0.1),
    ],
)
def test_copies_of_a_row_in_one_cluster_are_no_more_evidence_than_the_row(options, tolerance):
    (time, event), options = cases.lifetimes(0, 30), dict(options)
    method = options.pop("method", "analytic")
    single = jps.presmooth(time, event, **options)
    copies = jps.presmooth(time.repeat(2), event.repeat(2), cluster=np.arange(60) // 2, **options)
    found = copies.standard_error(0.6, method=method)
    assert found == pytest.approx(single.standard_error(0.6), rel=tolerance)
    errors = [one.restricted_mean(1, undersmooth=False).standard_error for one in (copies, single)]
    assert errors[0] == pytest.approx(errors[1])


def test_so_too_in_a_binned_sample_and_in_a_window_of_a_covariate():
    (time, event), x = cases.lifetimes(0, 600), np.linspace(0, 1, 600)
    options = {"values": 0.5, "covariate_bandwidth": 0.6, "bandwidth": 0.2}
    single = jps.conditional(time, event, covariate=x, **options)[0.5]
    time, event, x, cluster = (column.repeat(2) for column in (time, event, x, np.arange(600)))
    copies = jps.conditional(time, event, covariate=x, cluster=cluster, **options)[0.5]
    assert copies.standard_error(0.6) == pytest.approx(single.standard_error(0.6), rel=0.02)


def test_the_pure_layer_takes_any_labels_and_agrees_with_autodiff():
    time, event, entry = cases.late_entrants(0, 30)
    with jax.enable_x64(True):
        sample = core.make_sample(time, event, entry=entry, cluster=1000 - np.arange(30) % 7)
        found = inference.standard_error(core.Estimator(presmoother="none"), sample, 0.9)
        variance = jax.jit(lambda s: inference.jackknife(lambda r: core.survival(r, 0.9), s))(
            sample
        )

    def survival(weight):
        return slow.curve("survival", time, event, [0.9], weight=weight, entry=entry)

    slopes = [
        cases.finite_difference(survival, np.ones(30), np.arange(30) % 7 == k) for k in range(7)
    ]
    np.testing.assert_allclose(
        [float(found), float(variance) ** 0.5], np.linalg.norm(slopes), rtol=1e-7
    )


def test_a_shared_frailty_widens_the_default_hazards_limits_by_its_own_variance():
    rng, cluster = np.random.default_rng(0), np.arange(8000) % 40
    frailty = rng.gamma(4, 1 / 4, 40)
    life = rng.exponential(1 / frailty[cluster])
    plain, found = (
        jps.presmooth(life.clip(max=0.3), life < 0.3, estimand="hazard", cluster=c)
        for c in (None, cluster)
    )
    np.testing.assert_array_equal(found.estimate, plain.estimate)
    added = (found.standard_error(0.15) ** 2 - plain.standard_error(0.15) ** 2) / plain(0.15) ** 2
    assert added == pytest.approx(frailty.var() / frailty.mean() ** 2 / 40, rel=0.3)
