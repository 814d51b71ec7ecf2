"""A user's function as a presmoother, in the pure layer."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import core, inference
from tests import cases
from tests.presmoothers import kernel, two_piece, unweighted

TIME, EVENT = cases.lifetimes(0)
AT, GROUP = np.array([0.3, 0.6, 1.0]), np.arange(64) % 2
OWN = core.Estimator("survival", presmoother=two_piece)


def slow_survival(weight, knot=0.6):
    """The product-limit of two-piece events, on untied rows."""
    early = knot >= TIME
    p = np.where(early, *(np.average(EVENT, weights=weight * x) for x in (early, ~early)))
    at_risk = np.array([weight[t <= TIME].sum() for t in TIME])
    return np.array([np.prod((1 - weight * p / at_risk)[t >= TIME]) for t in AT])


def slow_slopes():
    return np.array([cases.finite_difference(slow_survival, np.ones(50), x) for x in np.eye(50)])


def test_the_estimate_error_and_pseudo_values_are_those_of_a_slow_version():
    sample, slopes = cases.padded(TIME, EVENT), slow_slopes()
    value = slow_survival(np.ones(50))
    assert OWN(sample, AT) == pytest.approx(value)
    error = inference.standard_error(OWN, sample, AT)
    assert error == pytest.approx(np.linalg.norm(slopes, axis=0))
    found = inference.pseudo_values(OWN, sample, AT)[:50]
    assert found == pytest.approx(value + 50 * slopes, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("estimand", ["S", "H", "f", "h"])
def test_autodiff_gives_the_closed_forms_of_the_kernel_presmoother(estimand):
    time, event, entry = cases.late_entrants(1)
    sample, smoothing = cases.padded(time, event, entry=entry), 0.5 if estimand in "fh" else None
    own = core.Estimator(estimand, smoothing=smoothing, presmoother=kernel)
    found, expected = (
        inference.interval(method, sample, AT, undersmooth=False)
        for method in (own, core.Estimator(estimand, 0.4, smoothing))
    )
    assert np.array(found) == pytest.approx(np.array(expected))


@pytest.mark.slow
def test_bands_summaries_and_resamples_agree_with_the_formulas():
    sample, key = cases.padded(TIME, EVENT), jax.random.key(0)
    (lower, upper), band = inference.interval(OWN, sample, AT), inference.band(key, OWN, sample, AT)
    assert np.all((band[0] < lower) & (upper < band[1]))
    error = np.array(inference.standard_error(OWN, sample, AT))
    drawn = inference.bootstrap(key, lambda rows: OWN(rows, AT), sample, resamples=4000)
    assert drawn.standard_error == pytest.approx(error, rel=0.1)
    assert inference.standard_error(OWN, sample, AT, key=key) == pytest.approx(error, rel=0.1)
    mean = inference.restricted_mean(OWN, sample, 1.0, undersmooth=False)
    variance = inference.jackknife(lambda rows: core.restricted_mean(two_piece(rows), 1.0), sample)
    assert mean.standard_error**2 == pytest.approx(variance)
    median = inference.quantile(OWN, sample, 0.4)
    assert median.lower < median.value == core.quantile(two_piece(sample), 0.4) < median.upper


@pytest.mark.slow
def test_parameters_are_traced_in_a_closure_and_as_leaves():
    sample, widths = cases.padded(TIME, EVENT), jnp.array([0.3, 0.5])

    def error(method):
        return inference.standard_error(method, sample, 0.6)

    def closed(b):
        return error(core.Estimator(presmoother=lambda rows: kernel(rows, b)))

    expected = jax.vmap(jax.value_and_grad(lambda b: error(core.Estimator("S", b))))(widths)
    assert np.array(jax.vmap(jax.value_and_grad(closed))(widths)) == pytest.approx(
        np.array(expected)
    )
    method = core.Estimator(presmoother=jax.tree_util.Partial(kernel, bandwidth=0.3))
    assert jax.grad(error)(method).presmoother.keywords["bandwidth"] == pytest.approx(
        expected[1][0]
    )


def test_a_new_value_of_a_parameter_is_not_traced_again():
    traces = []

    def counted(rows, knot):
        traces.append(knot)
        return two_piece(rows, knot)

    estimate, counts = jax.jit(lambda method: method(cases.padded(TIME, EVENT), AT)), []
    for knot in (0.5, 0.7):
        found = estimate(core.Estimator(presmoother=jax.tree_util.Partial(counted, knot=knot)))
        assert found == pytest.approx(slow_survival(np.ones(50), knot))
        counts.append(len(traces))
    assert counts[0] == counts[1] > 0


def test_errors_follow_a_variable_that_the_function_reads():
    settings = {}
    method = core.Estimator(presmoother=lambda rows: two_piece(rows, **settings))
    for settings["knot"] in (0.9, 0.6):
        found = inference.standard_error(method, cases.padded(TIME, EVENT), AT)
    assert found == pytest.approx(np.linalg.norm(slow_slopes(), axis=0))


def test_competing_causes_are_smoothed_as_by_the_kernel():
    sample = cases.padded(TIME, EVENT, cause=np.arange(64) % 3 == 0)
    found = core.Estimator("distribution", presmoother=kernel)(sample, AT)
    assert found == pytest.approx(core.Estimator("distribution", 0.4)(sample, AT))


def test_a_function_may_change_the_weights_but_not_the_times():
    sample = cases.padded(TIME, EVENT)

    def tilted(rows):
        return core.with_weight(rows, rows.weight * (1 + rows.time))

    found = core.Estimator(presmoother=tilted)(sample, AT)
    assert found == pytest.approx(core.survival(tilted(sample), AT))
    moved = core.Estimator(presmoother=lambda rows: dataclasses.replace(rows, time=2 * rows.time))
    assert np.isnan(moved(sample, AT)).all()


def masked(rows):
    return core.with_event(rows, 0 * rows.time + jnp.mean(rows.event, where=rows.weight > 0))


def moving(rows):
    return core.with_event(rows, jnp.convolve(rows.event, jnp.ones(5) / 5, "same"))


def in_a_loop(rows):
    p = jax.lax.fori_loop(0, 3, lambda _, p: p + jnp.mean(rows.event - p), 0.0)
    return core.with_event(rows, p + 0 * rows.time)


def shifted(rows):
    return core.with_event(rows, (rows.event + jnp.roll(rows.event, 1)) / 2)


def scanned(rows):
    return core.with_event(rows, jax.lax.scan(lambda p, x: ((p + x) / 2,) * 2, 0.5, rows.event)[1])


def made_anew(rows):
    return core.make_sample(rows.time, two_piece(rows).event)


@pytest.mark.parametrize(
    "function",
    [unweighted, jax.jit(unweighted), masked, moving, in_a_loop, shifted, scanned, made_anew],
)
def test_a_function_that_ignores_the_weights_gets_no_errors(function):
    method, sample = core.Estimator(presmoother=function), cases.padded(TIME, EVENT)
    with pytest.raises(ValueError, match="without their weights"):
        inference.standard_error(method, sample, AT)
    with pytest.warns(jps.PresmoothWarning, match="without their weights"):
        jax.eval_shape(lambda: inference.jackknife(lambda rows: method(rows, AT), sample))


def test_one_unweighted_sum_gets_a_warning_and_sound_functions_none():
    def check(function):
        method = core.Estimator(presmoother=function)
        return jax.eval_shape(inference.standard_error, method, cases.padded(TIME, EVENT), AT)

    with pytest.warns(jps.PresmoothWarning, match="without their weights"):
        check(
            lambda rows: core.with_event(rows, rows.event.sum() / rows.weight.sum() + 0 * rows.time)
        )
    sound = [
        core.logistic_events,
        functools.partial(core.local_linear_events, bandwidth=0.4),
        functools.partial(core.dikta_events, bandwidths=0.4),
        lambda rows: core.with_event(rows, (rows.event + jax.nn.sigmoid(rows.time)) / 2),
    ]
    assert [check(function).shape for function in sound] == [AT.shape] * 4


class KoziolGreen(core.Estimator):
    def presmooth(self, sample):
        return core.smooth_events(sample, jnp.inf)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Registered(KoziolGreen):
    pass


@pytest.mark.parametrize("kind", [KoziolGreen, Registered])
def test_a_subclass_gets_the_errors_of_its_own_presmoother(kind):
    sample = cases.padded(TIME, EVENT)
    expected = inference.standard_error(core.Estimator(presmoothing=np.inf), sample, AT)
    assert inference.standard_error(kind(), sample, AT) == pytest.approx(expected)


def test_what_is_no_presmoother_is_refused_with_the_remedy():
    class Halved(core.Estimator):
        def __call__(self, sample, at):
            return super().__call__(sample, at) / 2

    sample = cases.padded(TIME, EVENT)
    for method in (Halved(), two_piece):
        with pytest.raises(TypeError, match="presmoother=function"):
            inference.restricted_mean(method, sample, 1.0)
    with pytest.raises(TypeError, match=r"core\.with_event"):
        core.Estimator(presmoother=lambda rows: rows.event)(sample, AT)
    with pytest.raises(TypeError, match="without their entries"):
        core.Estimator(presmoother=made_anew)(cases.padded(TIME, EVENT, entry=TIME / 2), AT)
    with pytest.raises(ValueError, match="as presmoother="):
        core.Estimator("survival", two_piece)
    with pytest.raises(ValueError, match="would be ignored"):
        core.Estimator("survival", 0.3, presmoother=two_piece)
    with pytest.raises(TypeError, match="estimator="):
        inference.logrank(sample, GROUP, presmoothing=two_piece)
