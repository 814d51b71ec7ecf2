"""Each public pure function's gradient is finite wherever its value is, and follows the trend."""

import functools
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import bandwidths, core, inference
from tests import cases

pytestmark = pytest.mark.slow

N, KEY, AT = 12, jax.random.key(0), np.array([0.4, 1.1], "f")
STEP, CLASSICAL = core.Estimator("survival", 0.7), core.Estimator(presmoother="none")
DEFAULT, PILOTS = bandwidths.default_estimator(), bandwidths.Pilots(0.8, 0.9)


def edges():
    """Rows of times, events, weights and shares of a group: each edge alone, and then mixed."""
    rng = np.random.default_rng(0)

    def some(values):
        return rng.choice(values, N)

    def kinds():
        time, share = rng.uniform(0.1, 2, N), rng.random(N)
        return (
            [time, np.ceil(2 * time) / 2, time * some([0, 1, 1]), np.ones(N)],
            [some([0, 1]), np.zeros(N), np.ones(N), rng.random(N), time == time.max()],
            [
                np.ones(N),
                some([0, 1, 2]),
                np.zeros(N),
                np.eye(N)[0],
                *(np.full(N, 10.0**k) for k in (-30, -20, -6, 6, 20, 30)),
                *(some([1, 10.0**k]) for k in (-30, -20, -6, 20, 30)),
                10 ** rng.uniform(-30, 30, N),
            ],
            [some([0, 1]), np.zeros(N), share, 1e-6 * share, 1e-30 * share],
        )

    sizes = [len(options) for options in kinds()]
    picks = [np.eye(4, dtype=int)[i] * k for i, size in enumerate(sizes) for k in range(size)]
    picks += [rng.integers(sizes) for _ in range(200)]
    rows = [[options[k] for options, k in zip(kinds(), pick, strict=True)] for pick in picks]
    return np.array(picks), np.array(rows, "f")


PICKS, EDGES = edges()


def on_events(presmoother, *arguments):
    return lambda s, _: core.survival(presmoother(s, *arguments), AT)


def of_any(function, *arguments):
    return lambda s, _: function(s, *arguments)


def remade(sample, **options):
    return core.make_sample(sample.time, sample.event, sample.weight, **options)


def logrank(sample, share, **options):
    scores = inference.logrank(sample, jnp.stack([share / 2, share / 2, 1 - share], 1), **options)
    return scores, inference.chi_square(scores)


def predicted(share):
    return jnp.stack([share, share / 2], 1)


CALLS = {
    core.make_sample: lambda s, x: [
        core.restricted_mean(remade(s, weight_kind="sampling"), 1.5),
        core.distribution(remade(s, entry=s.time * x / 2, cause=x), AT),
    ],
    core.with_event: lambda s, x: core.survival(core.with_event(s, x), AT),
    core.reweight: lambda s, x: [
        core.survival(core.reweight(s, x, weight_kind=k), AT) for k in ("frequency", "sampling")
    ],
    core.in_time_order: lambda s, x: inference.partial_likelihood(*core.in_time_order(s, x)),
    core.take: lambda s, _: core.survival(core.take(s, s.order[::2]), AT),
    bandwidths.plugin_estimator: lambda s, _: bandwidths.plugin_estimator()(s, AT),
    inference.resample: lambda s, _: core.survival(inference.resample(jax.random.key(0), s), AT),
    inference.bootstrap: lambda s, _: inference.bootstrap(
        jax.random.key(0), lambda rows: core.survival(rows, AT), remade(s, weight_kind="sampling"),
        scheme="multiplier", resamples=9
    ).interval(),
    inference.partial_likelihood: lambda s, x: inference.partial_likelihood(s, 3 * x),
    inference.piecewise_likelihood: lambda s, x: inference.piecewise_likelihood(
        s, predicted(x), AT[:1]
    ),
    inference.concordance: inference.concordance,
    inference.auc: lambda s, x: jnp.nan_to_num(inference.auc(s, x, AT).value),
    inference.cox: lambda s, x: inference.cox(s, x),
    inference.predicted_survival: lambda s, x: inference.predicted_survival(s, 3 * x, x, AT),
    inference.transition_probabilities: lambda s, x: inference.transition_probabilities(
        STEP, s, x > 0.5, jnp.full_like(x, 2), AT, states=3
    ),
    inference.max_combo: lambda s, x: inference.max_combo(s, x),
    inference.z_score: lambda s, x: inference.z_score(inference.logrank(s, x)),
    core.with_weight: lambda s, x: core.survival(core.with_weight(s, x), AT),
    **{
        f: of_any(f, AT)
        for f in (
            core.survival, core.distribution, core.cumulative_hazard, core.restricted_mean,
            core.censoring_survival, core.censoring_weights,
        )
    },
    core.quantile: of_any(core.quantile, 0.3),
    core.density: of_any(core.density, AT, 0.7, "biweight", "both"),
    core.hazard: lambda s, _: core.hazard(s, AT, 0.7, boundary="left", rounding="auto"),
    core.smooth_survival: of_any(core.smooth_survival, AT, 0.7),
    core.subdensity: of_any(core.subdensity, AT, 0.7),
    core.product_hazard: of_any(core.product_hazard, AT, 0.7, 0.7),
    core.kernel_sum: lambda s, x: core.kernel_sum(s, x, AT, 0.7, derivative=1),
    **{
        f: on_events(f, 0.7)
        for f in (core.smooth_events, core.local_linear_events, core.dikta_events, core.ipw_events)
    },
    core.logistic_events: on_events(core.logistic_events),
    core.localize: lambda s, x: core.survival(core.localize(s, x, 0.3, 0.8), AT),
    core.conditional: lambda s, x: core.conditional(CLASSICAL, s, x, 0.3, 0.8, AT),
    bandwidths.plugin: lambda s, _: [
        bandwidths.plugin(s).presmoothing,
        core.Estimator("h", *bandwidths.plugin(s, "h", pilots=PILOTS)[:2])(s, AT),
    ],
    bandwidths.bootstrap: lambda s, _: bandwidths.bootstrap(KEY, s, resamples=2, pilots=PILOTS)[0],
    bandwidths.subdensity: lambda s, _: bandwidths.subdensity(None, s, selector="cv", bins=16)[0],
    bandwidths.covariate: bandwidths.covariate,
    bandwidths.varying: lambda s, _: bandwidths.varying(s, bandwidths.plugin(s)),
    bandwidths.auto: lambda s, _: bandwidths.auto(s, "hazard").estimator(s, AT),
    bandwidths.default_estimator: lambda s, _: inference.interval(DEFAULT, s, AT),
    inference.jackknife: lambda s, _: inference.jackknife(lambda r: core.survival(r, AT), s),
    inference.standard_error: lambda s, _: inference.standard_error(STEP, s, AT),
    inference.interval: lambda s, _: inference.interval(CLASSICAL, s, AT),
    inference.band: lambda s, _: inference.band(KEY, CLASSICAL, s, AT, resamples=3),
    inference.quantile: lambda s, _: inference.quantile(CLASSICAL, s, 0.3)[:2],
    inference.restricted_mean: lambda s, _: inference.restricted_mean(CLASSICAL, s, 1.5),
    inference.difference: lambda s, _: inference.difference(
        *[inference.Bounded(s.time[1], s.time[0], s.time[-1], s.event[0])] * 2
    ),
    inference.logrank: lambda s, x: logrank(s, x, presmoothing=0.7, rho=0.5, gamma=0.5),
    inference.chi_square: logrank,
    inference.pseudo_values: lambda s, _: [
        inference.pseudo_values(CLASSICAL, s, AT, of=of) for of in ("curve", "restricted_mean")
    ],
    inference.brier_score: lambda s, x: inference.brier_score(s, predicted(x), AT),
    inference.integrated_brier_score: lambda s, x: inference.integrated_brier_score(
        s, predicted(x), AT
    ),
    inference.sizer: lambda s, _: inference.sizer(s, threshold="row", bandwidths=0.5, points=6),
    inference.asymptotic_error: lambda s, x: inference.asymptotic_error(
        lambda t: x[0] * jax.nn.sigmoid(t), lambda t: jnp.exp(-t), s.time[-1], 0.1, 100
    ),
}  # fmt: skip


def test_no_public_function_is_left_out():
    layers = core, bandwidths, inference
    public = {getattr(layer, name) for layer in layers for name in layer.__all__}
    assert {f for f in public if not inspect.isclass(f)} == set(CALLS)


# Functions that are made of derivatives in the weights, or of their products. Their gradients can
# reach 1/w², which float32 holds only for weights within 19 orders of magnitude of 1.
SECOND_ORDER = (
    bandwidths.default_estimator,
    inference.restricted_mean,
    inference.pseudo_values,
    inference.logrank,
    inference.z_score,
    inference.max_combo,
    inference.concordance,
    inference.auc,
    inference.cox,
)


def total(function, columns):
    found = CALLS[function](core.make_sample(*columns[:3]), columns[3])
    values = [x.ravel() for x in jax.tree.leaves(found) if x.dtype.kind == "f"]
    values = jnp.concatenate(values)
    return jnp.mean(values * jnp.linspace(0.5, 1, len(values), dtype=values.dtype))


def name(function):
    return f"{function.__module__.split('.')[1]}.{function.__name__}"


@pytest.mark.parametrize("function", CALLS, ids=name)
def test_the_gradient_is_finite_wherever_the_value_is(function):
    with jax.enable_x64(False):
        program = jax.jit(jax.value_and_grad(functools.partial(total, function)))
        values, gradients = zip(*map(program, EDGES), strict=True)
    counts = np.isfinite(values)
    if function in SECOND_ORDER:
        counts &= np.all((EDGES[:, 2] == 0) | (abs(np.log10(EDGES[:, 2] + 1e-37)) < 19), axis=1)
    assert counts.mean() > 0.2
    assert not PICKS[counts & ~np.isfinite(gradients).all(axis=(1, 2))].tolist()


# Functions that choose from a list. They move by jumps, and have a gradient of 0 in the weights.
DISCRETE = (
    core.quantile,
    inference.quantile,
    inference.resample,
    bandwidths.bootstrap,
    bandwidths.subdensity,
)

# Functions with a kink at a weight of 1: below it a row is one lighter subject, and above several.
OF_SUBJECTS = inference.jackknife, inference.standard_error, inference.sizer


@pytest.mark.parametrize("function", [f for f in CALLS if f not in DISCRETE], ids=name)
def test_the_gradient_in_the_weights_follows_the_trend(function):
    """Along random directions, the gradient agrees with differences over realistic steps."""
    rng, (time, event) = np.random.default_rng(0), cases.lifetimes(0, 150, shapes=(3, 1))
    share, weight = rng.random(150), np.full(150, 2.0 if function in OF_SUBJECTS else 1.0)
    along = jax.jit(
        lambda w, direction: jax.jvp(
            lambda x: total(function, (time, event, x, share)), (w,), (direction,)
        )
    )
    directions = rng.normal(size=(20, 150))
    slopes = np.array([along(weight, one)[1] for one in directions])
    for step, tolerance in ((1e-2, 0.1), (1e-1, 0.25)):
        differences = [
            cases.finite_difference(lambda w: along(w, w)[0], weight, one, step)
            for one in directions
        ]
        error = np.linalg.norm(slopes - differences)
        assert error <= tolerance * np.linalg.norm(differences) + 1e-12


def test_a_sample_in_a_batch_is_not_spoilt_by_a_branch_that_only_another_takes():
    def hazard(weight, time):
        return core.hazard(core.make_sample(time, jnp.ones(N), weight), 1.0, 0.7, rounding="auto")

    assert np.isfinite(
        jax.vmap(jax.grad(hazard), (None, 0))(jnp.ones(N), EDGES[:2, 0].astype("d"))
    ).all()


def one_sided(function, weight, row, step=1e-7):
    return (function(weight + step * (np.arange(len(weight)) == row)) - function(weight)) / step


def test_the_plug_ins_gradient_at_a_weight_of_zero_is_the_one_sided_limit():
    time, event = cases.alloauto("allo")

    @jax.jit
    @jax.value_and_grad
    def bandwidth(weight):
        return bandwidths.plugin(core.make_sample(time, event, weight)).presmoothing

    for row in (5, 20, 33):
        weight = 1.0 * (np.arange(50) != row)
        expected = one_sided(lambda w: bandwidth(w)[0], weight, row)
        assert bandwidth(weight)[1][row] == pytest.approx(float(expected), rel=1e-3)


@pytest.mark.parametrize(
    "curve",
    [
        lambda s, x: core.survival(core.smooth_events(s, 0.4), 0.8),
        lambda s, x: core.survival(core.localize(s, x, 0.5, 0.9), 0.8),
        lambda s, x: core.distribution(s, 0.8),
        lambda s, x: core.censoring_survival(s, 0.8),
        lambda s, x: inference.brier_score(s, x, 0.8).value,
    ],
    ids=["presmoothed", "covariate", "incidence", "censoring", "Brier"],
)
def test_so_is_a_curves(curve):
    (time, event), x = cases.lifetimes(0, 20, digits=1), np.linspace(0, 1, 20)
    function = jax.jit(lambda w: curve(core.make_sample(time, event, w, cause=x > 0.3), x))
    weight = 1.0 * (np.arange(20) % 2)
    expected = [one_sided(function, weight, row) for row in range(20)]
    np.testing.assert_allclose(jax.grad(function)(weight), expected, atol=1e-6)
