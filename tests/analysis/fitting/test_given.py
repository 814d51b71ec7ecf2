"""`estimator=`: any method as a value, on a data frame."""

import functools

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference
from tests.calls import ALLOAUTO, fit_alloauto, own_estimator
from tests.presmoothers import kernel, two_piece, unweighted

AT = np.array([3.0, 6.0, 12.0])
UNKNOWN = ALLOAUTO | {"delta": np.where(np.arange(101) % 7 == 0, np.nan, ALLOAUTO["delta"])}
AT_12, KERNEL_7 = functools.partial(two_piece, knot=12.0), functools.partial(kernel, bandwidth=7.0)


@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
@pytest.mark.parametrize(
    ("method", "options"),
    [
        (core.Estimator("H", presmoother="none"), {"estimand": "H", "presmoothing": "none"}),
        (core.Estimator("S", 7.0, kernel="triweight"), {"bandwidth": 7, "kernel": "triweight"}),
        (core.Estimator("h", 7, 9), {"estimand": "h", "bandwidth": (7, 9), "boundary": "none"}),
        (bandwidths.default_estimator("hazard"), {"estimand": "hazard"}),
        (bandwidths.default_estimator(), {}),
        pytest.param(
            bandwidths.plugin_estimator(weight_quantiles=(0.1, 0.9)),
            {"bandwidth": "plugin", "control": jps.Control(weight_quantiles=(0.1, 0.9))},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            core.Estimator(presmoother="logistic"),
            {"presmoothing": "logistic"},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            core.Estimator("S", core.Subdensities(9, 8, 7), presmoother="ipw"),
            {"bandwidth": (9, 8, 7), "missing": "ipw"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_built_in_method_is_its_options(method, options):
    data = UNKNOWN if "missing" in options else ALLOAUTO
    found, expected = (
        fit_alloauto(data, by="type", estimator=method),
        fit_alloauto(data, by="type", **options),
    )
    assert (str(found), found.describe()) == (str(expected), expected.describe())
    assert np.array(found[1].interval(AT)) == pytest.approx(np.array(expected[1].interval(AT)))
    assert fit_alloauto(data, estimator=method, **options)(AT) == pytest.approx(
        fit_alloauto(data, **options)(AT)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
def test_settings_that_no_option_names_are_kept():
    time, event = np.ceil(ALLOAUTO["time"] / 3), ALLOAUTO["delta"]
    with jax.enable_x64(True):
        sample = core.make_sample(time, event)
        varying = core.Varying(np.array([0.0, 10]), np.array([1.0, 5]))
        methods = [core.Estimator("S", 3.0, tie_limit=5), core.Estimator("S", varying)]
        for method in [*methods, bandwidths.plugin(sample)]:
            expected = inference.restricted_mean(method, sample, 8.0).value
            found = jps.presmooth(time, event, estimator=method).restricted_mean(8).value
            assert found == pytest.approx(float(expected))


@pytest.mark.parametrize(
    "option",
    [
        {"estimand": "survival"},
        {"bandwidth": "auto"},
        {"bandwidth": "plugin"},
        {"bandwidth": (7, 10)},
        {"presmoothing": "none"},
        {"kernel": "epanechnikov"},
        {"boundary": "left"},
        {"rounding": "up"},
    ],
)
def test_an_option_that_contradicts_the_estimator_is_refused_even_at_its_default(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}=.* contradicts estimator="):
        fit_alloauto(estimator=core.Estimator("hazard", 7.0, 9.0), **option)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": own_estimator(AT_12), "presmoothing": "kernel"}, "contradicts"),
        ({"estimator": own_estimator(AT_12), "bandwidth": 7}, "contradicts"),
        ({"estimator": own_estimator(unweighted)}, "without their weights"),
        ({"estimator": core.Estimator("S", -1.0)}, "bandwidth"),
        ({"estimator": core.Estimator("hazard", 1.0)}, "needs a smoothing bandwidth"),
        ({"estimator": core.Estimator(presmoother="given")}, "as presmoothing="),
        ({"presmoothing": AT_12}, r"estimator=core\.Estimator\(presmoother=function\)"),
        ({"presmoothing": own_estimator(AT_12)}, "as estimator="),
        (
            {"data": UNKNOWN, "estimator": own_estimator(AT_12), "missing": "dikta"},
            "fills in any unknown",
        ),
    ],
)
def test_a_misplaced_or_unsound_method_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit_alloauto(**options)


def test_a_function_sees_only_real_rows_and_gets_the_pure_layers_limits():
    def at_the_median(rows):
        return two_piece(rows, jnp.median(rows.time))

    found = fit_alloauto(estimator=own_estimator(at_the_median))
    assert "at_the_median" in str(found)
    assert "at_the_median" in found.describe()
    with jax.enable_x64(True):
        sample = core.make_sample(ALLOAUTO["time"], ALLOAUTO["delta"])
        assert found(AT) == pytest.approx(np.array(core.survival(at_the_median(sample), AT)))
        variance = inference.jackknife(lambda rows: core.survival(at_the_median(rows), AT), sample)
    assert found.standard_error(AT) == pytest.approx(np.diag(variance) ** 0.5)


@pytest.mark.slow
def test_groups_tables_plots_and_resamples_are_the_kernels():
    ours, theirs = (
        fit_alloauto(by="type", estimator=own_estimator(KERNEL_7)),
        fit_alloauto(by="type", bandwidth=7),
    )
    for ask in (
        lambda fits: fits.restricted_mean(24, undersmooth=False).difference(1, 2).lower,
        lambda fits: fits[1].interval(AT, method="percentile", resamples=50)[0],
        lambda fits: fits[2].pseudo_values(AT),
        lambda fits: fits.table(AT).to_frame("pandas")["median"].to_numpy(),
    ):
        assert ask(ours) == pytest.approx(ask(theirs))
    assert "by kernel" in ours.plot(classical=True, at_risk=True).get_title()
    plt.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
def test_the_other_entry_points_take_a_function():
    wide, pbc = functools.partial(kernel, bandwidth=900.0), jps.datasets.pbc()
    colon = {name: column[:200] for name, column in jps.datasets.colon().items()}
    columns = "recurrence_days", "recurred", "days", "died"
    died = pbc | {"died": pbc["status"] == 2}
    calls = [
        lambda **x: jps.cumulative_incidence("time", "status", pbc, **x)[2](2000),
        lambda **x: jps.cumulative_incidence("time", "status", pbc, **x).survival(2000),
        lambda **x: jps.conditional(
            "time", "died", died, covariate="age", values=50, covariate_bandwidth=9, **x
        )[50](2000),
        lambda **x: jps.illness_death(*columns, colon, **x)[0, 1].interval(900),
        lambda **x: jps.logrank("time", "died", died, by="sex", **x).observed,
    ]
    for call in calls:
        expected = call(bandwidth=900)
        assert call(estimator=own_estimator(wide)) == pytest.approx(expected)
        assert call(estimator=core.Estimator("S", 900.0)) == pytest.approx(expected)
    assert "presmoothed by kernel" in str(
        jps.logrank("time", "died", died, by="sex", estimator=own_estimator(wide))
    )
    with pytest.raises(ValueError, match="would bias the test"):
        jps.logrank("time", "died", died, by="sex", estimator=bandwidths.plugin_estimator())


@pytest.mark.slow
def test_a_rate_without_a_smoothing_bandwidth_gets_the_selectors():
    found = fit_alloauto(estimator=own_estimator(core.logistic_events, "hazard", boundary="left"))
    expected = fit_alloauto(estimand="hazard", presmoothing="logistic")
    assert found(AT) == pytest.approx(expected(AT))


def test_given_probabilities_are_said_to_count_as_known():
    found = fit_alloauto(presmoothing=lambda t: np.full(len(t), 0.5))
    for text in map(str, (found, found.table(), found.value_at(12))):
        assert "count as known" in text
        assert "estimator=" in text


@pytest.mark.slow
def test_incidences_that_do_not_add_up_get_a_warning():
    def shrunk(rows):
        return core.with_event(rows, 0.99 * rows.event + 0.01)

    with pytest.warns(jps.PresmoothWarning) as caught:
        fits = jps.cumulative_incidence(
            "time", "status", jps.datasets.pbc(), estimator=own_estimator(shrunk)
        )
    gap = fits[1](5000) + fits[2](5000) + fits.survival(5000) - 1
    assert f"miss 1 − S by up to {gap:.2g}" in str(caught[-1].message)


@pytest.mark.slow
def test_negative_probabilities_and_unknown_errors_get_their_reasons():
    with pytest.warns(jps.PresmoothWarning) as caught:
        fit_alloauto(
            estimator=own_estimator(lambda rows: core.with_event(rows, 1.5 * rows.event - 0.5))
        )
    assert "as low as -0.5" in str(caught[0].message)

    def with_an_empty_branch(rows):
        share = jnp.average(rows.event, weights=0 * rows.weight)
        return core.with_event(rows, jnp.where(rows.time < 0, share, rows.event))

    found = fit_alloauto(estimator=own_estimator(with_an_empty_branch))
    for ask in (found.standard_error, found.restricted_mean):
        with pytest.warns(jps.PresmoothWarning, match="derivative is NaN"):
            ask(12)
