"""Models of censored data: their draws, their censored shares and their sizes."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import core, simulate

KEY, N = jax.random.key(0), 40_000
# The papers' models, each with the shares censored and missing that its paper prints.
MODELS = {
    "2013 I": (lambda: simulate.paper_2013("I"), 0.48, 0),
    "2013 II": (lambda: simulate.paper_2013("II"), 0.73, 0),
    "2013 III": (lambda: simulate.paper_2013("III"), 0.71, 0),
    "2013 IV": (lambda: simulate.paper_2013("IV"), 0.41, 0),
    "2003 1": (lambda: simulate.paper_2003(1), 0.33, 0),
    "2003 4": (lambda: simulate.paper_2003(4), 0.33, 0),
    "missing 1": (lambda: simulate.paper_missing(1, 0.3), 0.3, 0.38),
    "missing 2": (lambda: simulate.paper_missing(2, 0.25, 0.19), 0.25, 0.19),
    "missing 3": (lambda: simulate.paper_missing(3, 0.15, 0.35), 0.15, 0.35),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_draws_have_the_papers_shares_and_the_models_distribution(name):
    build, censored, missing = MODELS[name]
    model = build()

    @jax.jit
    def draw():
        time, event = model.draw(KEY, N)
        return event, model.event_probability(time), model.observed.distribution(time)

    event, p, levels = map(np.asarray, draw())
    known = ~np.isnan(event)
    # The papers print two digits, and the 2003 report "0.32 to 0.34".
    assert 1 - p.mean() == pytest.approx(censored, abs=0.015)
    assert 1 - known.mean() == pytest.approx(missing, abs=0.015)
    assert np.mean(event[known] - p[known]) == pytest.approx(0, abs=0.01)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_the_first_missing_simulation_has_its_printed_event_probability():
    at = np.array([0.2, 0.9])
    np.testing.assert_allclose(
        simulate.paper_missing(1, 0.1).event_probability(at), 12 * 0.9 / 11 * (1 - at**2 / 4)
    )


@pytest.mark.parametrize("arguments", [(4, 0.2), (1, 0.05), (2, 0.2), (3, 0.2, 0.7)])
def test_impossible_simulations_are_refused(arguments):
    with pytest.raises(ValueError, match="imulation"):
        simulate.paper_missing(*arguments)


def test_censoring_is_solved_for_a_share_or_left_out():
    model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0))
    # A censoring rate of c censors c/(1 + c).
    rate = jax.jit(lambda share: model.with_censored_share(share).censoring.hazard(1.0))(0.75)
    assert rate == pytest.approx(3, rel=1e-4)
    assert simulate.Model(simulate.weibull(1.0), None).draw(KEY, 100)[1].all()
    with pytest.raises(ValueError, match="above the cured share"):
        simulate.Model(simulate.cured(model.lifetime, 0.5), model.censoring).with_censored_share(
            0.3
        )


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


def test_a_traced_parameter_out_of_range_fails_and_a_share_of_0_censors_nobody():
    model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0))

    def summaries(key, share):
        sample = model.with_censored_share(share).sample(key, 50)
        return core.survival(sample, 0.5), core.cumulative_hazard(sample, 0.0), sample.event.mean()

    with pytest.warns(jps.PresmoothWarning, match="in the cell share=30.0.*out of range"):
        study = simulate.run(summaries, 200, design={"share": [0.0, 30.0]})
    assert study[30.0].count[:2] == (0, 0)
    assert study[0.0].mean[0] == pytest.approx(np.exp(-0.5), abs=4 * study[0.0].standard_error[0])
    assert study[0.0].mean[2] == 1
    assert simulate.Model(model.lifetime).draw(jax.random.key(0), 9)[1].all()
    with pytest.raises(ValueError, match="cured share"):
        simulate.Model(simulate.cured(model.lifetime, 0.4), model.censoring).with_censored_share(0)
