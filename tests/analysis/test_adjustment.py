"""`adjust=`: against R's Cox model, and against a propensity that is fitted and varied by hand."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.special import softmax

import jaxpresmooth as jps
from tests import cases

COLON, MODELS = cases.colon_models()
N, AT, COLUMNS = 90, np.array([0.4, 0.8]), ["age", "site"]
slow, Warned = pytest.mark.slow, jps.PresmoothWarning


def cohort(groups=2, n=N):
    rng = np.random.default_rng(0)
    age, site = rng.normal(size=n).round(2), rng.integers(3, size=n)
    arm = np.argmax(0.3 * age[:, None] * np.arange(groups) + rng.gumbel(size=(n, groups)), axis=1)
    life, lost = rng.exponential(np.exp(-age - 0.3 * site)), rng.uniform(0, 3, n)
    columns = {"time": np.minimum(life, lost), "event": life <= lost, "arm": arm, "age": age}
    return columns | {"site": np.array(["North", "South", "West"])[site]}


DATA = cohort()


def curves(data=DATA, adjust=COLUMNS, **options):
    options = {"presmoothing": "none", "by": "arm"} | options
    return jps.presmooth("time", "event", data, adjust=adjust, **options)


def ratios(data=DATA, adjust=COLUMNS, **options):
    return jps.hazard_ratio("time", "event", data, by="arm", adjust=adjust, **options)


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
    """S at AT, and its area up to the last of those times."""
    order = np.argsort(data["time"])
    time, event, weight = data["time"][order], data["event"][order], weight[order]
    time, event, weight = (x[data["arm"][order] == arm] for x in (time, event, weight))
    steps = np.append(1, np.cumprod(1 - event * weight / np.cumsum(weight[::-1])[::-1]))
    area = steps @ np.diff(np.r_[0, time, np.inf].clip(max=AT[-1]))
    return np.append(steps[np.searchsorted(time, AT, "right")], area)


def derivatives(statistic, weight):
    """In the log weights, with a row for each."""
    return np.array([cases.finite_difference(statistic, weight, x) for x in np.diag(weight)])


@pytest.mark.parametrize("name", MODELS)
def test_adjusted_hazard_ratios_equal_coxphs(name):
    model = jps.hazard_ratio(
        "time", "died", COLON, by="treatment", adjust=["age", "nodes"], **MODELS[name]
    )
    found, expected = model.coefficients().to_frame("pandas"), cases.COX_IN_R[name]
    assert found["term"].tolist() == ["treatment: Lev+5FU", "treatment: Obs", "age", "nodes"]
    np.testing.assert_allclose(found["coefficient"], expected["coefficients"], rtol=1e-9)
    np.testing.assert_allclose(found["standard_error"] ** 2, expected["covariance"][::5], 1e-8)
    assert model.ratio("Obs", "Lev").upper == pytest.approx(found["upper"][1])
    assert "adjusting for age and nodes" in model.describe()


@pytest.mark.parametrize(("groups", "design"), [(2, "plain"), (3, "plain"), (2, "clustered")])
def test_errors_are_the_jackknifes_through_the_fit_of_the_weights(groups, design):
    data, weight, options = cohort(groups), np.ones(N), {}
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
    data, options = cohort(n=240), {"presmoothing": "kernel"} | method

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
    data = cohort(n=400)
    fits, known = curves(data), weighted_by_hand(data, np.ones(400))
    expected = fits.restricted_mean(1).difference(1, 0).standard_error
    assert known.restricted_mean(1).difference(1, 0).standard_error > 1.15 * expected
    for method in ("bootstrap", "percentile"):
        found = fits.restricted_mean(1, method=method).difference(1, 0)
        assert found.standard_error == pytest.approx(expected, rel=0.07)


def numbers(result):
    if isinstance(result, jps.HazardRatios):
        return np.array([result.ratio(1, 0).value, result.ratio(1, 0).lower])
    found = result.value_at(AT).difference(1, 0)
    return np.array([found.value, found.lower, result[0].interval(AT)[1]])


@pytest.mark.parametrize("presmoothing", ["none", "kernel"])
def test_frequency_weights_are_repeated_rows_and_cut_rows_are_one_subject(presmoothing):
    count, options = 1 + np.arange(N) % 3, {"presmoothing": presmoothing}
    repeated = curves({name: x.repeat(count) for name, x in DATA.items()}, **options)
    weighted = curves(weight=count, **options)
    np.testing.assert_allclose(numbers(weighted), numbers(repeated), rtol=1e-6)
    ours, theirs = (x.table(AT).to_frame("pandas") for x in (weighted, repeated))
    pd.testing.assert_frame_equal(ours, theirs)
    subject = np.append(np.arange(N), np.arange(30))
    cut = {name: x[subject] for name, x in DATA.items()} | {"entry": np.zeros(N + 30)}
    cut["time"][N:] = cut["entry"][:30] = DATA["time"][:30] / 2
    cut["event"][N:] = False
    found = curves(cut, entry="entry", id=subject, **options)
    np.testing.assert_allclose(numbers(found), numbers(curves(**options)), rtol=1e-6)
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
    np.testing.assert_array_equal(numbers(fits), numbers(curves()))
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
    data = cohort(n=300) | {"dose": dose, "arm": np.arange(300) >= 195}
    with pytest.warns(Warned, match="still differ in 'dose' by"):
        curves(data, "dose")


@pytest.mark.parametrize("entry", [curves, ratios])
class TestColumns:
    def test_any_library_and_any_coding_of_categories_give_one_result(self, entry):
        expected, code = numbers(entry()), np.unique(DATA["site"], return_inverse=True)[1]
        frame = pd.DataFrame(DATA)
        for data in (
            pl.DataFrame(DATA).lazy().with_columns(pl.col("site").cast(pl.Categorical)),
            pa.table(DATA),
            frame.assign(site=pd.Categorical(code, [2, 7, 0, 1])).sample(frac=1, random_state=0),
            frame.assign(site=code.astype(str), age=1e6 + 1000 * frame["age"]),
        ):
            np.testing.assert_allclose(numbers(entry(data)), expected, rtol=1e-7)
        indicators = np.column_stack([DATA["age"], code == 1, code == 2])
        np.testing.assert_allclose(numbers(entry(adjust=indicators)), expected, rtol=1e-7)

    def test_rows_with_missing_values_are_dropped_by_name(self, entry):
        expected = numbers(entry({name: x[2:] for name, x in DATA.items()}))
        holes = {"age": [None, *DATA["age"][1:]], "site": ["North", "", *DATA["site"][2:]]}
        with pytest.warns(Warned, match=r"2 rows .* missing adjust \('age'\) or adjust \('site'\)"):
            np.testing.assert_allclose(numbers(entry(DATA | holes)), expected)
        as_text = {"age": ["NA", "unknown", *map(str, DATA["age"][2:])]}
        with pytest.warns(Warned, match="was read as numbers|Dropped 2 rows") as caught:
            np.testing.assert_allclose(numbers(entry(DATA | as_text)), expected)
        assert len(caught) == 2

    def test_a_column_that_adds_nothing_is_left_out_by_name(self, entry):
        for extra, words in (
            (np.ones(N), r"adjust \('extra'\) has the same value in every row"),
            (["x"] * N, r"adjust \('extra'\) has the same value in every row"),
            (12 * DATA["age"] + 3, "Left 'extra' out of adjust"),
        ):
            with pytest.warns(Warned, match=words):
                found = entry(DATA | {"extra": extra}, [*COLUMNS, "extra"])
            np.testing.assert_allclose(numbers(found), numbers(entry()))
        with pytest.warns(Warned, match="same value"):
            found = entry(DATA | {"extra": np.ones(N)}, "extra")
        np.testing.assert_array_equal(numbers(found), numbers(entry(adjust=None)))

    def test_computed_columns_and_any_list_of_names_are_taken(self, entry):
        frame = pd.DataFrame(DATA)
        expected = numbers(entry(frame.assign(square=frame["age"] ** 2), ["age", "square"]))
        for adjust in (["age", frame["age"] ** 2], {"a": "age", "b": frame["age"] ** 2}):
            np.testing.assert_allclose(numbers(entry(frame, adjust)), expected)
        np.testing.assert_allclose(numbers(entry(frame, frame.columns[3:])), numbers(entry()))

    def test_a_missing_cell_does_not_turn_a_few_whole_numbers_into_categories(self, entry):
        grade = DATA["age"].round()
        expected = numbers(entry({k: x[1:] for k, x in (DATA | {"age": grade}).items()}))
        with pytest.warns(Warned, match="was read as numbers|Dropped 1 row"):
            found = entry(DATA | {"age": [".", *(f"{x:.0f}" for x in grade[1:])]})
        np.testing.assert_allclose(numbers(found), expected)

    def test_an_id_is_noticed(self, entry):
        with pytest.warns(Warned, match=r"adjust \('number'\) looks like an id"):
            entry(DATA | {"number": np.arange(N) + 1000}, "number")
        with pytest.raises(ValueError, match=r"adjust \('name'\) has 90 categories .* an id"):
            entry(DATA | {"name": [f"P{i}" for i in range(N)]}, "name")

    @pytest.mark.parametrize(
        ("change", "adjust", "words"),
        [
            ({}, ["agee"], "no column 'agee'"),
            ({}, ["age", "arm"], "'arm', which is by"),
            ({}, "time", "'time', which is time"),
            ({"age": np.append(DATA["age"][1:], np.inf)}, "age", "row 89 has inf"),
            ({"age": [str(x).replace(".", ",") for x in DATA["age"]]}, "age", "decimal point"),
            ({"age": ["old", *map(str, DATA["age"][1:])]}, "age", "row 0 has 'old'"),
            ({"age": np.arange(N).astype("M8[D]")}, "age", "holds dates"),
            ({"age": DATA["age"][1:]}, COLUMNS, "differ in length"),
        ],
    )
    def test_bad_columns_are_named(self, entry, change, adjust, words):
        with pytest.raises(ValueError, match=words):
            entry(DATA | change, adjust)


def test_a_category_without_events_leaves_the_groups_ratio_and_one_that_is_the_group_does_not():
    is_well = ~DATA["event"] & (np.arange(N) % 2 == 0)
    with pytest.warns(Warned, match="no finite coefficient for 'site: Annex'"):
        model = ratios(DATA | {"site": np.where(is_well, "Annex", DATA["site"])})
    others = ratios({name: x[~is_well] for name, x in DATA.items()})
    np.testing.assert_allclose(numbers(model), numbers(others), rtol=1e-7)
    assert model.coefficients().to_frame("pandas")["coefficient"].isna().sum() == 1
    assert "Compared with arm: 0; site: North." in str(model.coefficients())
    with pytest.warns(Warned, match="constant within the strata"):
        found = ratios(strata="site")
    np.testing.assert_allclose(numbers(found), numbers(ratios(adjust="age", strata="site")))
    with pytest.raises(ValueError, match="cannot be told apart from the effects of 'dose'"):
        ratios(DATA | {"dose": 50 * DATA["arm"]}, ["age", "dose"])


def test_a_coefficient_survives_tiny_units_and_a_code_for_a_missing_value():
    def of_age(data):
        table = ratios(data, "age").coefficients().to_frame("pandas")
        return table[["coefficient", "standard_error"]].to_numpy()[1]

    np.testing.assert_allclose(of_age(DATA | {"age": DATA["age"] / 1e5}), 1e5 * of_age(DATA))
    # So low a risk is out of every risk set.
    is_coded = np.arange(N) == np.argmin(DATA["event"])
    expected = of_age({name: x[~is_coded] for name, x in DATA.items()})
    np.testing.assert_allclose(
        of_age(DATA | {"age": np.where(is_coded, -99999, DATA["age"])}), expected, 1e-6
    )


@slow
def test_bootstrap_limits_of_a_kernel_hazard_keep_their_allowance_for_bias():
    fit = curves(cohort(n=240), presmoothing="kernel", estimand="hazard", bandwidth=(0.5, 0.6))[1]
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
