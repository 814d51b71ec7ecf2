"""Curves under `adjust=`, against a propensity that is fitted and varied by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import jaxpresmooth as jps
from tests import cases
from tests.analysis.adjusted import (
    AT,
    COLUMNS,
    DATA,
    N,
    adjusted_numbers,
    confounded_cohort,
    curves,
    ratios,
)

slow, Warned = pytest.mark.slow, jps.PresmoothWarning


def by_hand(data, weight):
    """The weights over each row's chance of its own group, by Newton's method written out."""
    x = np.column_stack([0 * weight + 1, data["age"], data["site"][:, None] == ["South", "West"]])
    members = np.eye(data["arm"].max() + 1)[data["arm"]]
    slopes = np.zeros((members.shape[1], 4))
    for _ in range(9):
        p = softmax(x @ slopes.T, axis=1)
        spread = p[:, :, None] * (np.eye(len(slopes)) - p[:, None])
        information = np.einsum("i,igh,ij,ik->gjhk", weight, spread, x, x)[1:, :, 1:]
        score = ((members - p).T * weight @ x)[1:].ravel()
        slopes[1:] += np.linalg.solve(information.reshape(len(score), -1), score).reshape(-1, 4)
    return weight / (p * members).sum(axis=1)


def weighted_by_hand(data, weight, **options):
    return curves(data, None, weight=by_hand(data, weight), weight_kind="sampling", **options)


def kaplan_meier(data, weight, arm):
    """One arm's survival at AT, and its area up to the last time of AT."""
    order = np.argsort(data["time"])
    time, event, weight = data["time"][order], data["event"][order], weight[order]
    time, event, weight = (x[data["arm"][order] == arm] for x in (time, event, weight))
    steps = np.append(1, np.cumprod(1 - event * weight / np.cumsum(weight[::-1])[::-1]))
    area = steps @ np.diff(np.r_[0, time, np.inf].clip(max=AT[-1]))
    return np.append(steps[np.searchsorted(time, AT, "right")], area)


def derivatives(statistic, weight):
    """A statistic's finite differences in the log weights, with a row for each weight."""
    return np.array([cases.finite_difference(statistic, weight, x) for x in np.diag(weight)])


@pytest.mark.parametrize(("groups", "design"), [(2, "plain"), (3, "plain"), (2, "clustered")])
def test_errors_are_the_jackknifes_through_the_fit_of_the_weights(groups, design):
    data, weight, options = confounded_cohort(groups), np.ones(N), {}
    if design == "clustered":
        weight = 0.5 + np.arange(N) % 3
        options = {"weight": weight, "cluster": np.arange(N) // 2}

    def statistic(weight):
        ours, theirs = (kaplan_meier(data, by_hand(data, weight), arm) for arm in (1, 0))
        return np.array([ours, ours - theirs, ours / theirs])

    slopes = derivatives(statistic, weight)
    slopes = slopes[::2] + slopes[1::2] if options else slopes
    fits = curves(data, **options)
    summaries = fits.value_at(AT), fits.restricted_mean(AT[-1:])
    found = [[x[1], x.difference(1, 0), x.ratio(1, 0)] for x in summaries]
    for field, expected in (
        ("value", statistic(weight)),
        ("standard_error", np.linalg.norm(slopes, axis=0)),
    ):
        numbers = np.hstack([[getattr(one, field) for one in row] for row in found])
        np.testing.assert_allclose(numbers, expected, rtol=1e-6)
    np.testing.assert_allclose(fits[1].standard_error(AT), found[0][0].standard_error)
    np.testing.assert_allclose(fits.difference(1, 0).interval(AT)[0], found[0][1].lower)


@slow
@pytest.mark.parametrize(
    "method",
    [{"bandwidth": 0.5}, {"bandwidth": np.inf}, {"bandwidth": (0.5, 0.6), "estimand": "hazard"}],
    ids=str,
)
def test_presmoothed_errors_are_near_the_jackknifes_through_the_fit(method):
    data, options = confounded_cohort(n=240), {"presmoothing": "kernel"} | method

    def statistic(weight):
        fits = weighted_by_hand(data, weight, **options)
        return fits[1](AT) - fits[0](AT)

    with pytest.MonkeyPatch.context() as patch:  # a constant p̂ does not suit these data
        patch.setattr("jaxpresmooth.analysis._request.cautions", lambda *_: [])
        slopes, found = derivatives(statistic, np.ones(240)), curves(data, **options)
        np.testing.assert_allclose(found.difference(1, 0)(AT), statistic(np.ones(240)), 1e-7)
    errors = found.value_at(AT, undersmooth=False).difference(1, 0).standard_error
    np.testing.assert_allclose(errors, np.linalg.norm(slopes, axis=0), rtol=0.05)


@pytest.mark.parametrize("estimand", ["survival", "cumulative_hazard", "hazard", "density"])
def test_the_defaults_curves_are_the_weighted_ones_with_narrower_limits(estimand):
    options = {"presmoothing": "kernel", "estimand": estimand}
    found, known = curves(**options)[1], weighted_by_hand(DATA, np.ones(N), **options)[1]
    np.testing.assert_allclose(found(AT), known(AT), rtol=1e-6)
    for limits in ("interval", "band"):
        ours, theirs = (np.diff(getattr(x, limits)(AT[:1]), axis=0) for x in (found, known))
        assert 0.7 < (ours / theirs).item() < 1


@slow
def test_each_resample_fits_the_weights_again():
    data = confounded_cohort(n=400)
    fits, known = curves(data), weighted_by_hand(data, np.ones(400))
    expected = fits.restricted_mean(1).difference(1, 0).standard_error
    assert known.restricted_mean(1).difference(1, 0).standard_error > 1.15 * expected
    for method in ("bootstrap", "percentile"):
        found = fits.restricted_mean(1, method=method).difference(1, 0)
        assert found.standard_error == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("presmoothing", ["none", "kernel"])
def test_frequency_weights_are_repeated_rows_and_cut_rows_are_one_subject(presmoothing):
    count, options = 1 + np.arange(N) % 3, {"presmoothing": presmoothing}
    repeated = curves({name: x.repeat(count) for name, x in DATA.items()}, **options)
    weighted = curves(weight=count, **options)
    np.testing.assert_allclose(adjusted_numbers(weighted), adjusted_numbers(repeated), rtol=1e-6)
    ours, theirs = (x.table(AT).to_frame("pandas") for x in (weighted, repeated))
    pd.testing.assert_frame_equal(ours, theirs)
    subject = np.append(np.arange(N), np.arange(30))
    cut = {name: x[subject] for name, x in DATA.items()} | {"entry": np.zeros(N + 30)}
    cut["time"][N:] = cut["entry"][:30] = DATA["time"][:30] / 2
    cut["event"][N:] = False
    found = curves(cut, entry="entry", id=subject, **options)
    np.testing.assert_allclose(
        adjusted_numbers(found), adjusted_numbers(curves(**options)), rtol=1e-6
    )
    cut["age"][-1] += 1
    with pytest.raises(ValueError, match=r"adjust \('age'\) changes within a subject"):
        curves(cut, entry="entry", id=subject)


def test_the_result_shows_its_balance_and_effective_sizes_and_is_stored_whole():
    fits = pickle.loads(pickle.dumps(curves()))
    weight, arms = by_hand(DATA, np.ones(N)), [DATA["arm"] == arm for arm in (0, 1)]
    table = fits.balance().to_frame("pandas").set_index("term")
    assert list(table.index) == ["age", "site: North", "site: South", "site: West"]
    for term, x in (("age", DATA["age"]), ("site: North", DATA["site"] == "North")):
        spread = np.sqrt(np.mean([x[arm].var() for arm in arms]))
        for when, w in (("before", np.ones(N)), ("after", weight)):
            means = [np.average(x[arm], weights=w[arm]) for arm in arms]
            assert table[f"mean_1_{when}"][term] == pytest.approx(means[1])
            assert table[f"difference_{when}"][term] == pytest.approx(np.ptp(means) / spread)
    sizes = [weight[arm].sum() ** 2 / np.sum(weight[arm] ** 2) for arm in arms]
    np.testing.assert_allclose(fits.table().to_frame("pandas")["effective_size"], sizes)
    np.testing.assert_array_equal(adjusted_numbers(fits), adjusted_numbers(curves()))
    for words in ("effective size", "Adjusted for age and site", "largest standardised difference"):
        assert words in str(fits)
    assert "logistic regression on age and site" in fits.describe()
    assert "adjusted" in fits.plot().get_title()
    assert fits[0].value_at(0).to_frame("pandas")["subjects_at_risk"].item() == arms[0].sum()
    model = pickle.loads(pickle.dumps(ratios()))
    assert str(model.coefficients()) == str(ratios().coefficients())


def test_poor_overlap_names_its_column():
    lone_site = np.where((np.arange(N) < 20) & (DATA["arm"] == 1), "Annex", DATA["site"])
    with pytest.warns(Warned, match="overlap poorly, most of all in 'site': group 0 has next"):
        assert curves(DATA | {"site": lone_site}).warnings
    score = 3 * DATA["arm"] + np.sin(np.arange(N)) * 1.6
    with pytest.warns(Warned, match="overlap poorly, most of all in 'score'"):
        curves(DATA | {"score": score}, [*COLUMNS, "score"])
    with pytest.warns(Warned, match="overlap poorly, most of all in 'dose'"):
        assert "is inf (dose)" in " ".join(
            str(curves(DATA | {"dose": 2 * DATA["arm"]}, "dose")).split()
        )


def test_a_propensity_that_leaves_the_groups_apart_says_so():
    # The chance of arm 1 rises with the dose at first and then falls, as no line can.
    dose = np.repeat([0, 1, 3, 0, 1, 3], [160, 25, 10, 10, 80, 15])
    data = confounded_cohort(n=300) | {"dose": dose, "arm": np.arange(300) >= 195}
    with pytest.warns(Warned, match="still differ in 'dose' by"):
        curves(data, "dose")


@slow
def test_bootstrap_limits_of_a_kernel_hazard_keep_their_allowance_for_bias():
    fit = curves(
        confounded_cohort(n=240), presmoothing="kernel", estimand="hazard", bandwidth=(0.5, 0.6)
    )[1]
    np.testing.assert_allclose(fit.interval(AT, method="bootstrap"), fit.interval(AT), rtol=0.05)


def test_what_adjusted_curves_cannot_do_is_refused():
    with pytest.raises(ValueError, match="needs by="):
        curves(by=None)
    with pytest.raises(ValueError, match="two groups or more"):
        curves(DATA | {"arm": np.zeros(N)})
    with pytest.raises(ValueError, match="Pseudo-values are not supported with adjust"):
        curves()[0].pseudo_values(1)
    with pytest.raises(ValueError, match="balance needs"):
        curves(adjust=None).balance()
