"""Studies of whole curves, and of samples whose size is traced."""

import pickle

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

from jaxpresmooth import core, simulate

AT = np.array([0.0, 1.0, 3.0])
NOISE = np.array([1.0, 1.0, 2.0])


def curves(key, slope):
    """One has a bias of 0.5. The other has twice the noise, and limits that are right at first."""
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


@pytest.mark.slow
def test_a_traced_size_is_the_sample_of_that_size_and_shares_a_program():
    model, traces = simulate.paper_2013("I"), []

    def curve(key, n, **options):
        traces.append(n)
        sample = model.sample(key, n, **options)
        return core.survival(core.smooth_events(sample, 0.3), 0.8), sample.weight.sum()

    found = simulate.run(
        lambda key, n: curve(key, n, max_n=30), 8, design={"n": [10.0, 20.0, 30.0]}
    )
    assert len(traces) == 2  # once to identify the program, and once to compile it
    expected = simulate.run(curve, 8, design={"n": [10, 20, 30]})  # three programs, side by side
    for n in (10, 20, 30):
        assert found[n].mean == pytest.approx(expected[n].mean)
    assert np.isnan(jax.jit(lambda n: curve(jax.random.key(0), n, max_n=30)[0])(31.0))
    with pytest.raises(ValueError, match="n=31 is above max_n=30"):
        curve(jax.random.key(0), 31, max_n=30)
    with pytest.raises(ValueError, match="needs max_n="):
        simulate.run(curve, 8, design={"n": [10.0]})
