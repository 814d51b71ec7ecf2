"""`conditional`: curves given a covariate."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxpresmooth as jps
from tests import cases

TIME, EVENT = cases.lifetimes(0, 60)
X = np.random.default_rng(0).uniform(40, 80, 60)
AT = [0.3, 0.7]
Z = stats.norm.ppf(0.975)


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


@pytest.mark.parametrize(
    "options",
    [{}, {"bandwidth": 0.5}, {"estimand": "h"}, {"estimand": "h", "bandwidth": (0.5, 0.6)}],
    ids=str,
)
def test_a_printed_error_goes_with_its_limits(options):
    rows, age = cases.lifetimes(1, 120), np.linspace(40, 80, 120)
    fits = jps.conditional(*rows, covariate=age, values=[50, 70], covariate_bandwidth=25, **options)
    for found in (fits[50].value_at(0.6), fits[70].restricted_mean(0.8)):
        assert (found.upper - found.lower) / (2 * Z) == pytest.approx(
            found.standard_error, rel=0.12
        )
    frame = fits[50].to_frame()
    assert frame["standard_error"][20] == pytest.approx(
        fits[50].value_at(frame["time"][20]).standard_error
    )
