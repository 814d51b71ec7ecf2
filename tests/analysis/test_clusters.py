"""Rows that share a subject or a site. R's figures come from data/survival_expected.R."""

import json

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases, slow

R = json.loads((cases.DATA / "survival_expected.json").read_text())["robust"]
PBC, AT = jps.datasets.pbc(), [500, 700, 1500, 3000, 4000]


def visit_rows():
    pbc, parts = PBC | {"id": np.arange(1, 419), "site": np.arange(418) % 40}, []
    for start, stop in ((0, 700), (700, 2000), (2000, np.inf)):
        part = {name: column[pbc["time"] > start] for name, column in pbc.items()}
        part["status"] = part["status"] * (part["time"] <= stop)
        parts.append(part | {"time": part["time"].clip(max=stop), "entry": 0 * part["id"] + start})
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    again = (rows["status"] == 2) | ((rows["age"] > 55) & np.isin(rows["time"], [700, 2000]))
    return rows | {"death": rows["status"] == 2, "again": again, "w": rows["age"] / 50}


VISITS = visit_rows()


def fit(event="death", function=jps.presmooth, **options):
    return function("time", event, VISITS, entry="entry", id="id", **options)


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("id", {}), ("site", {"cluster": "site"}), ("weighted", {"cluster": "site", "weight": "w"})],
)
def test_errors_are_rs(name, options, estimand):
    for presmoothing in ("none", "kernel")[: 1 + bool(options)]:
        found = fit(estimand=estimand, presmoothing=presmoothing, **options).standard_error(AT)
        np.testing.assert_allclose(found, R[name][estimand], rtol=1e-8)


def test_so_are_an_incidences_and_a_test_whose_clusters_span_its_strata():
    causes = fit("status", jps.cumulative_incidence, cluster="site", presmoothing="none")
    np.testing.assert_allclose(causes[2].standard_error(AT), R["incidence"], rtol=1e-8)
    options = {"by": VISITS["id"] % 3, "strata": "sex", "cluster": "site", "presmoothing": "none"}
    assert fit("again", jps.logrank, **options).statistic == pytest.approx(R["statistic"][0], 1e-8)


def test_repeated_events_have_a_mean_number_and_no_survival():
    mean = fit("again", estimand="H", presmoothing="none")
    np.testing.assert_allclose(mean(AT), R["repeats"]["mean"], rtol=1e-10)
    np.testing.assert_allclose(
        mean.standard_error(AT), R["repeats"]["cumulative_hazard"], rtol=1e-8
    )
    assert repr(mean).startswith("Mean number of events")
    assert "median" not in repr(mean) + repr(mean.table(700))
    assert "Lawless and Nadeau" in mean.describe()
    for refused in (lambda: fit("again"), mean.quantile, lambda: mean.restricted_mean(900)):
        with pytest.raises(ValueError, match="not supported with repeated events"):
            refused()


def test_visit_rows_count_as_subjects_and_give_the_uncut_results():
    cut, whole = fit(), jps.presmooth("time", "status", PBC, event_value=2)
    np.testing.assert_allclose(cut.interval(AT), whole.interval(AT), rtol=1e-9)
    assert "subjects     418" in repr(cut)
    assert cut.table().to_frame("pandas")["subjects"].item() == 418
    assert fit(function=jps.logrank, by="sex").to_frame("pandas")["subjects"].tolist() == [374, 44]
    marks = [one.plot().lines[1].get_xdata() for one in (cut, whole)]
    np.testing.assert_array_equal(*marks)
    expected = whole.pseudo_values(AT)[np.array(list(dict.fromkeys(VISITS["id"]))) - 1]
    np.testing.assert_allclose(cut.pseudo_values(AT), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"entry": [0, 0, 1.5]}, "Rows 0 and 2, of id 'a', overlap"),
        ({}, "entry="),
        ({"entry": [0, 0, 2], "cluster": [1, 1, 2]}, "different clusters"),
        ({"entry": [0, 0, 2], "weight": [1, 2, 1], "weight_kind": "frequency"}, "not supported"),
    ],
)
def test_a_subjects_rows_must_fit_together(options, fault):
    with pytest.raises(ValueError, match=fault):
        jps.presmooth([2, 3, 4], [0, 1, 1], id=["a", "b", "a"], **options)


def test_missing_labels_and_few_clusters_are_warned_of():
    with pytest.warns(jps.PresmoothWarning) as caught:
        jps.presmooth([1, 2, 3, 4], cluster=["a", None, "b", " "], bandwidth=0)
    assert "2 rows (the first is row 1) with a missing cluster" in str(caught[0].message)
    assert "There are 2 clusters" in str(caught[1].message)


def test_clusters_count_by_their_sizes_and_in_each_group():
    site = np.arange(418).clip(min=388)  # 389 rows and 29 single ones: 418²/(389² + 29) = 1.15
    with pytest.warns(jps.PresmoothWarning, match="30 clusters, whose .* worth 1\\."):
        jps.presmooth(PBC["time"], cluster=site, bandwidth=0)
    site = np.where(PBC["sex"] == "m", np.arange(418) % 3, np.arange(418))
    with pytest.warns(jps.PresmoothWarning, match="Group m: There are 3 clusters"):
        jps.logrank("time", None, PBC, by="sex", cluster=site)
    for function in (jps.presmooth, jps.logrank):
        with pytest.raises(ValueError, match="Group f: All rows are in one cluster"):
            function("time", None, PBC, by="sex", cluster="sex")


@pytest.mark.parametrize(("label", "doubt"), [("a ", "outer spaces"), ("NA", "means missing")])
def test_ids_that_may_be_slips_are_warned_of(label, doubt):
    with pytest.warns(jps.PresmoothWarning, match=doubt):
        jps.presmooth([1, 2, 3], id=["a", "b", label], bandwidth=0)


def test_a_test_says_that_it_is_robust_for_subjects():
    assert "robust for 418 subjects" in repr(fit("again", jps.logrank, by="sex"))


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


def test_groups_in_the_same_clusters_are_compared_with_their_correlation():
    (time, event), arm, site = cases.lifetimes(0), np.arange(50) % 2, np.arange(50) // 2
    time[1::2] = time[::2] + 0.1 * time[1::2]
    fits = jps.presmooth(time, event, by=arm, cluster=site, bandwidth=0)

    def gap(weight):
        first, second = (
            slow.curve("survival", time[arm == k], event[arm == k], [0.6], weight=weight)
            for k in (0, 1)
        )
        return first - second

    expected = np.linalg.norm(
        [cases.finite_difference(gap, np.ones(25), one) for one in np.eye(25)]
    )
    assert fits.value_at(0.6).difference(0, 1).standard_error == pytest.approx(expected)
    assert fits.difference(0, 1).standard_error(0.6) == pytest.approx(expected)

    at = np.linspace(0.2, 0.9, 99)
    one_by_one = [fits.difference(0, 1).standard_error(t) for t in at[::7]]
    np.testing.assert_allclose(fits.difference(0, 1).standard_error(at)[::7], one_by_one)
