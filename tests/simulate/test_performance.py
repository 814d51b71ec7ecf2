"""The measures of a study's methods, for numbers and for whole curves."""

import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import inference, simulate

AT = np.array([0.0, 1.0, 3.0])
NOISE = np.array([1.0, 1.0, 2.0])


def curves(key, slope):
    """Two methods' curves: one biased by 0.5, one twice as noisy with limits right at first."""
    errors = NOISE * jax.random.normal(key, (3,))
    return {
        "biased": slope * AT + 0.5 + errors,
        "noisy": {"value": slope * AT + 2 * errors, "standard_error": jnp.full(3, 2.0)},
        "bandwidth": errors[0],
    }


@pytest.fixture(scope="module")
def study():
    return simulate.run(curves, 4000, design={"slope": [1.0, 2.0]}, keep=True)


def measures(found, **options):
    frame = found.to_frame("pandas", **options)
    return frame.set_index(list(frame)[:-3])


def test_the_measures_are_the_true_ones_within_their_errors(study):
    found = study.performance(lambda slope: slope * AT, at=AT, reference="noisy")
    # The trapezoidal rule's weights are 0.5, 1.5 and 1. At the last time, ±1.96·2 holds ±0.98 σ.
    expected = {
        ("biased", "mise"): 6.75,
        ("biased", "integrated_squared_bias"): 0.75,
        ("biased", "integrated_variance"): 6,
        ("biased", "mise_ratio"): 6.75 / 24,
        ("noisy", "mise"): 24,
        ("noisy", "integrated_squared_bias"): 0,
        ("noisy", "integrated_variance"): 24,
        ("noisy", "coverage"): (0.95 + 0.95 + 0.673) / 3,
        ("noisy", "worst_coverage"): 0.673,
    }
    table = measures(found).loc[2.0]
    assert set(table.index) == set(expected)
    for name, truth in expected.items():
        assert abs(table["value"][name] - truth) < 3 * table["standard_error"][name], name
    errors = (study[2.0].values["biased"] - 2 * AT) ** 2
    assert table["value"]["biased", "mise"] == pytest.approx(np.trapezoid(errors, AT).mean())
    assert "not taken for methods: 'bandwidth'" in str(pickle.loads(pickle.dumps(found)))


def test_each_monte_carlo_error_is_the_spread_between_studies(study):
    whole = study[1.0]
    parts = [jax.tree.map(lambda x, i=i: x[i::40], whole.values) for i in range(40)]
    tables = [
        measures(simulate.Results(100, 0, whole.mean, None, None, x).performance(AT, at=AT))
        for x in parts
    ]
    values, errors = (np.array([one[k] for one in tables]) for k in ("value", "standard_error"))
    ratio = np.sqrt(np.mean(errors**2, axis=0)) / values.std(axis=0, ddof=1)
    # Without a bias, the estimate of its square's error is too large by up to √3.
    most = [2.2 if x == ("noisy", "integrated_squared_bias") else 1.4 for x in tables[0].index]
    assert np.all((ratio > 0.7) & (ratio < most))


def test_the_truth_comes_in_any_form(study):
    expected = measures(study.performance(lambda slope: slope * AT, at=AT))
    for truth in (
        {1.0: AT, 2.0: 2 * AT},
        lambda slope, t: slope * t,
        lambda slope: lambda t: slope * t,
    ):
        assert measures(study.performance(truth, at=AT)).equals(expected)
    for found in (study.performance(lambda t: t, at=AT), study.performance(AT, at=list(AT))):
        assert measures(found).loc[1.0].equals(expected.loc[1.0])


def test_a_time_has_the_measures_of_a_number_and_a_plot(study):
    found = study.performance(lambda slope: slope * AT, at=AT)
    bias = measures(found, pointwise=True)["value"].xs((2.0, "biased", "bias"), level=(0, 2, 3))
    assert bias.to_numpy() == pytest.approx(study[2.0].mean["biased"] - 2 * AT)
    line = found.plot("bias", where={"slope": 2.0}).lines[0]
    assert (line.get_label(), *line.get_xdata()) == ("biased", *AT)
    assert line.get_ydata() == pytest.approx(bias.to_numpy())
    assert list(found.plot("mise", "slope").lines[0].get_xdata()) == [1, 2]
    with pytest.raises(ValueError, match="Against time, measure must be"):
        found.plot("mise")
    with pytest.raises(KeyError, match="No group 3"):
        found.plot("bias", where={"slope": 3})
    plt.close("all")


def test_other_outputs_stand_beside_numbers_too(study):
    assert set(study.performance(0.0).to_frame("pandas")["method"]) == {"bandwidth"}
    found = study.performance(0.0, at=AT, methods=["noisy"])
    assert set(found.to_frame("pandas")["method"]) == {"noisy"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": AT}, "pass their times as at="),
        ({"truth": AT[:2], "at": AT}, "a curve at the 3 times"),
        ({"truth": AT[:2], "at": AT[:2]}, "a curve at the 2 times"),
        ({"truth": AT, "at": AT[::-1]}, "increasing order"),
        ({"truth": AT, "at": AT, "methods": ["bandwidth"]}, "'bandwidth' must be a curve"),
        ({"truth": lambda slop: slop}, "the factors are 'slope'"),
    ],
)
def test_what_does_not_fit_is_refused(study, options, message):
    with pytest.raises(ValueError, match=message):
        study.performance(**options)


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize("error", [{}, {"standard_error": 1.0}])
def test_one_limit_alone_is_one_sided(side, sign, error):
    def estimate(key):
        x = jax.random.normal(key)
        return {"value": x, side: x + sign} | error

    table = simulate.run(estimate, 4000, keep=True).performance(0.0).to_frame("pandas")
    found = table.set_index("measure")
    reach = 4 * found["standard_error"]["coverage"]
    assert found["value"]["coverage"] == pytest.approx(stats.norm.cdf(1), abs=reach)
    assert found["value"]["power"] == pytest.approx(stats.norm.sf(1), abs=reach)


def test_the_measures_are_those_of_the_normal_model():
    """Means of 4 and 16 normal draws with known errors, the second with a bias of 0.1."""

    def estimates(key, truth):
        draws = truth + jax.random.normal(key, (16,))
        return {
            "few": {"value": draws[:4].mean(), "standard_error": 0.5},
            "many": {"value": draws.mean() + 0.1, "standard_error": 0.25},
        }

    count, critical = 20_000, stats.norm.isf(0.025)
    study = simulate.run(estimates, count, design={"truth": [0.0, 0.5]}, keep=True)
    table = study.performance(lambda truth: truth).to_frame("pandas")
    found = table.query("truth == 0.5 and method == 'many'").set_index("measure")
    coverage = stats.norm.cdf(critical - 0.4) - stats.norm.cdf(-critical - 0.4)
    power = stats.norm.sf(critical - 2.4)
    # Each measure, and its Monte Carlo error times √count. The means have a correlation of 1/2.
    expected = {
        "bias": (0.1, 0.25),
        "empirical_se": (0.25, 0.25 / 2**0.5),
        "model_se": (0.25, 0),
        "mse": (0.0725, (2 * 0.25**4 + 4 * 0.1**2 * 0.25**2) ** 0.5),
        "relative_precision": (300, 800 * 0.75**0.5),
        "coverage": (coverage, (coverage * (1 - coverage)) ** 0.5),
        "power": (power, (power * (1 - power)) ** 0.5),
    }
    assert set(found.index) == set(expected)
    for measure, (value, spread) in expected.items():
        error = spread / count**0.5
        assert found["value"][measure] == pytest.approx(value, abs=4 * error + 1e-12), measure
        assert found["standard_error"][measure] == pytest.approx(error, rel=0.05), measure
    ax = study.performance(lambda truth: truth).plot("power", "truth")
    assert [line.get_label() for line in ax.lines] == ["few", "many"]
    assert ax.lines[1].get_ydata()[1] == found["value"]["power"]


def test_limits_and_p_values_are_taken_as_given_and_failures_are_counted():
    def estimates(key):
        x = jax.random.uniform(key)
        return {
            "limits": inference.Bounded(x, x - 0.2, x + 0.2, jnp.where(x < 0.1, jnp.nan, 1.0)),
            "test": {"p_value": x},
        }

    with pytest.warns(jps.PresmoothWarning, match="failed"):
        results = simulate.run(estimates, 500, keep=True)
    x = results.values["test"]["p_value"]
    table = results.performance(0.5).to_frame("pandas").set_index(["method", "measure"])
    assert table["value"]["limits", "coverage"] == np.mean(abs(x - 0.5) <= 0.2)
    assert table["value"]["test", "power"] == np.mean(x < 0.05)
    assert table["failed"]["limits", "model_se"] == np.sum(x < 0.1)
    with pytest.raises(ValueError, match="keep=True"):
        simulate.run(jax.random.uniform, 5).performance(0.5)
