"""Late entry, covariates, competing risks and bandwidths that vary, as a user meets them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxpresmooth as jps
from tests import cases

TIME, EVENT = cases.lifetimes(0, 60)
X = np.random.default_rng(0).uniform(40, 80, 60)
CAUSE = EVENT * (1 + np.arange(60) % 2)
AT = [0.3, 0.7]


class TestLateEntry:
    def test_a_start_gives_the_ratio_of_survivals(self):
        whole, later = (jps.presmooth(TIME, EVENT, bandwidth=0, start=s) for s in (None, 0.25))
        np.testing.assert_allclose(later(AT), whole(AT) / whole(0.25))
        assert (later(0.1), later.at_risk(0.25)) == (1, np.sum(TIME > 0.25))
        assert "given survival to 0.25" in " ".join(repr(later).split())

    def test_a_start_leaves_out_what_came_before_it_everywhere(self):
        group, late = np.arange(60) % 2, TIME > 0.25
        test = jps.logrank(TIME, EVENT, by=group, start=0.25)
        assert test.statistic == pytest.approx(
            jps.logrank(TIME[late], EVENT[late], by=group[late]).statistic
        )
        hazard = jps.presmooth(TIME, EVENT, estimand="h", bandwidth=(0.2, 0.3), start=0.25)
        shifted = jps.presmooth(TIME[late] - 0.25, EVENT[late], estimand="h", bandwidth=(0.2, 0.3))
        np.testing.assert_allclose(hazard([0.25, 0.4]), shifted([0, 0.15]), rtol=1e-7)

    def test_a_bad_start_or_a_lost_group_is_named(self):
        with pytest.raises(ValueError, match="start=9 is after the last time"):
            jps.presmooth([1, 2], start=9)
        with pytest.raises(ValueError, match="start must be one time"):
            jps.presmooth([1, 2], start=[1, 2])
        with pytest.warns(jps.PresmoothWarning, match="Left out the groups 'a'"):
            assert list(jps.presmooth([1, 3], by=["a", "b"], start=2, bandwidth=0)) == ["b"]

    @pytest.mark.parametrize(
        ("early", "message"), [(1, "Nobody is at risk just after time 1"), (3, "Fewer than 5")]
    )
    def test_a_thin_risk_set_before_later_entries_warns(self, early, message):
        time, entry = [1, *[6] * (early - 1), *range(7, 27)], [0] * early + [5] * 20
        with pytest.warns(jps.PresmoothWarning, match=f"{message}.*start= after 1,"):
            jps.presmooth(time, entry=entry, bandwidth=0)
        assert not jps.presmooth(time, entry=entry, bandwidth=0, start=5.5).warnings

    def test_a_thin_risk_set_counts_subjects_and_not_rows(self):
        rows = {"time": [1, 6, 7], "entry": [0, 0, 5], "bandwidth": 0}
        assert not jps.presmooth(**rows, weight=[1, 9, 50]).warnings
        with pytest.warns(jps.PresmoothWarning, match="Fewer than 5"):
            jps.presmooth(**rows, weight=[1, 2, 50])


class TestConditional:
    def test_an_infinite_bandwidth_gives_the_marginal_curve(self):
        fit = jps.conditional(TIME, EVENT, covariate=X, values=[50], covariate_bandwidth=np.inf)[50]
        marginal = jps.presmooth(TIME, EVENT)
        np.testing.assert_allclose(fit.estimate, marginal.estimate, rtol=1e-10)
        np.testing.assert_allclose(fit.interval(AT), marginal.interval(AT), rtol=1e-10)

    def test_it_is_the_fit_with_kernel_weights(self):
        fits = pickle.loads(
            pickle.dumps(jps.conditional(TIME, EVENT, covariate=X, values=[55, 62.5]))
        )
        assert list(fits) == [55, 62.5]
        weight = np.maximum(1 - ((X - 55) / fits[55].bandwidth.covariate) ** 2, 0) ** 2
        weighted = jps.presmooth(TIME, EVENT, weight=weight)
        np.testing.assert_allclose(fits[55](AT), weighted(AT))
        np.testing.assert_allclose(fits[55].standard_error(AT), weighted.standard_error(AT))
        assert "covariate bandwidth" in repr(fits)
        assert [text.get_text() for text in fits.plot().get_legend().texts] == ["55", "62.5"]
        with pytest.raises(ValueError, match="share their subjects"):
            fits.value_at(0.5).difference(55, 62.5)

    def test_an_outlier_does_not_widen_the_window_and_extrapolation_warns(self):
        def fit(x, value):
            return jps.conditional(TIME, EVENT, covariate=x, values=value)[value]

        assert fit(np.append(X[1:], 9999), 60).bandwidth.covariate < 40
        with pytest.warns(jps.PresmoothWarning) as caught:
            fit(X, 81)
        assert "runs only from" in str(caught[-1].message)

    def test_a_quantiles_limits_hold_it(self):
        found = jps.conditional(TIME, EVENT, covariate=X, values=50)[50].quantile(
            np.arange(1, 60) / 100
        )
        assert np.all((found.lower <= found.value) & (found.value <= found.upper))
        assert np.all(found.lower[1:] >= found.lower[:-1])

    def test_rows_without_a_covariate_are_dropped_and_a_thin_window_warns(self):
        data = pd.DataFrame({"t": [1, 2, 3, 4], "age": [-5, None, 0, 5]})
        with pytest.warns(jps.PresmoothWarning) as caught:
            fits = jps.conditional(
                "t", data=data, covariate="age", covariate_bandwidth=1, bandwidth=0
            )
        assert (list(fits), fits.by, fits.dropped) == ([-5, 0, 5], ("age",), 1)
        assert "with a missing covariate" in str(caught[0].message)
        assert str(caught[1].message).startswith("At age -5: The window holds")

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"values": [500]}, "No usable row has a covariate within"),
            ({"values": []}, "values must be numbers"),
            ({"covariate": ["m", "f"] * 30}, "use by="),
            ({"covariate": X[:9]}, "differ in length"),
            ({"covariate": X * np.inf}, "covariate must be finite"),
            ({"covariate_bandwidth": -1}, "must not be negative"),
            ({"covariate_bandwidth": "cv"}, "'auto' or a number"),
        ],
    )
    def test_bad_arguments(self, options, message):
        with pytest.raises(ValueError, match=message):
            jps.conditional(TIME, EVENT, **{"covariate": X} | options)


def incidence(cause, **options):
    return jps.cumulative_incidence([3, 3, 5], cause, presmoothing="none", **options)


class TestIncidence:
    @pytest.mark.parametrize(
        ("cause", "options", "labels"),
        [
            ([1, 2, 0], {}, [1, 2]),
            (["1", " 2", "0"], {}, [1, 2]),
            ([1.0, 2.0, 9.0], {"censored": 9}, [1, 2]),
            (["relapse", "death", "Censored"], {}, ["death", "relapse"]),
            (["a", "b", "lost"], {"censored": ["lost", 0]}, ["a", "b"]),
            (pd.Categorical(["a", "b", "alive"], ["b", "alive", "a"]), {}, ["b", "a"]),
        ],
    )
    def test_tied_causes_get_a_third_each(self, cause, options, labels):
        fits = incidence(pd.Series(cause), **options)
        assert repr(list(fits)) == repr(labels)
        assert [fit(5) for fit in fits.values()] == [1 / 3, 1 / 3]

    @pytest.mark.parametrize(
        ("cause", "options", "message"),
        [
            (["a", "b", "lost"], {}, "Say which of them mark censoring"),
            (["a", "b", "lost"], {"censored": "lsot"}, "Did you mean 'lost'"),
            (["a", "b", "lost"], {"censored": 0}, "censored=0 does not occur"),
            ([1, 2, 0], {"unknown_cause": 9}, "unknown_cause=9 does not occur"),
            ([0, 0, 0], {}, "between 1 and 50 causes"),
            ([1, None, 0], {}, "cause is missing in 1 row.*unknown_cause=numpy.nan.*'dikta'"),
            (["a", "unknown", "alive"], {}, "unknown_cause='unknown'"),
            ([1, 2], {}, "differ in length"),
        ],
    )
    def test_ambiguous_causes_are_refused(self, cause, options, message):
        with pytest.raises(ValueError, match=message):
            incidence(cause, **options)

    @pytest.mark.parametrize("marker", [9, np.nan, "unknown"])
    def test_an_event_of_unknown_cause_is_shared_out(self, marker):
        fits = jps.cumulative_incidence(
            [3, 3, 3, 3, 5], [1, 1, 2, marker, 0], unknown_cause=marker, presmoothing="none"
        )
        assert [fit(3) for fit in fits.values()] == pytest.approx([8 / 15, 4 / 15])

    @pytest.mark.parametrize("options", [{}, {"unknown_cause": np.nan}, {"missing": "dikta"}])
    @pytest.mark.slow
    def test_the_automatic_fit_sums_to_1_and_survives_pickling(self, options):
        cause = np.where((np.arange(60) % 5 == 0) & bool(options), np.nan, CAUSE)
        fits = jps.cumulative_incidence(TIME, cause, **options)
        assert fits[1].bandwidth.presmoothing == fits[2].bandwidth.presmoothing > 0
        for found in (fits, pickle.loads(pickle.dumps(fits))):
            np.testing.assert_allclose(found[1](AT) + found[2](AT) + found.survival(AT), 1, 1e-13)
        lower, upper = fits[2].interval(AT)
        assert np.all((lower > 0) & (lower < fits[2](AT)) & (fits[2](AT) < upper))

    def test_a_causes_hazard_takes_the_others_for_censoring(self):
        options = {"estimand": "hazard", "bandwidth": (0.3, 0.4)}
        ours, plain = (
            jps.cumulative_incidence(TIME, CAUSE, **options)[2],
            jps.presmooth(TIME, CAUSE == 2, **options),
        )
        np.testing.assert_allclose(ours(AT), plain(AT))
        np.testing.assert_allclose(ours.standard_error(AT), plain.standard_error(AT))
        assert repr(ours).startswith("Cause-specific hazard")

    def test_summaries_are_of_the_incidence(self):
        fit = incidence([1, 2, 0])[1]
        assert fit.restricted_mean(5).value == pytest.approx(2 / 3)
        assert fit.quantile([0.25, 0.5]).value.tolist() == [3, np.inf]

    def test_an_incidence_of_1_is_not_certain(self):
        fits = jps.cumulative_incidence([1, 2, 3], [1, 1, 1], presmoothing="none")
        assert fits[1].interval(3) == pytest.approx((1 - fits.survival.interval(3)[1], 1))

    def test_a_cause_that_reads_as_censoring_warns(self):
        with pytest.warns(jps.PresmoothWarning, match="'censored' counts as a cause"):
            incidence(["a", "censored", "lost"], censored="lost")

    def test_groups(self):
        with pytest.warns(jps.PresmoothWarning, match="Group b: Cause 2 has no events"):
            fits = jps.cumulative_incidence(
                [3, 3, 5, 1, 2], [1, 2, 0, 1, 0], by=list("aaabb"), bandwidth=0
            )
        assert list(fits) == [("a", 1), ("a", 2), ("b", 1), ("b", 2)]
        assert fits.survival["b"](1) == 0.5
        assert fits.value_at(2).difference(("a", 1), ("b", 1)).value == pytest.approx(-1 / 2)
        with pytest.raises(ValueError, match="stacked=True is not supported"):
            fits.plot(stacked=True)

    def test_the_stacked_plot_reaches_one_less_survival(self):
        ax = incidence([1, 2, 0]).plot()
        assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([1 / 3, 2 / 3])
        assert [text.get_text() for text in ax.get_legend().texts] == ["1", "2"]


@pytest.mark.slow
def test_a_varying_bandwidth_narrows_at_a_bump_and_finds_it_better():
    grid = np.linspace(0, 9, 9001)
    hazard = 0.3 + 3 * np.exp(-(((grid - 0.6) / 0.08) ** 2))
    time = np.interp(
        np.random.default_rng(0).exponential(size=1000), np.cumsum(hazard) / 1000, grid
    )
    fit = jps.presmooth(time, time < 9, estimand="h", bandwidth="varying", presmoothing="none")
    constant = jps.presmooth(
        time, time < 9, estimand="h", bandwidth=fit.bandwidth.smoothing, presmoothing="none"
    )
    at, values = fit.bandwidth.varying
    assert np.interp(0.6, at, values) < fit.bandwidth.smoothing < np.interp(3, at, values)
    errors = [np.mean((one(grid[:4000:20]) - hazard[:4000:20]) ** 2) for one in (fit, constant)]
    assert errors[0] < errors[1]
