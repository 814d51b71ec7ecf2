"""Every public pure function lowers for CUDA. That proves lowering, and nothing about speed."""

import inspect
import math
import re

import jax
import jax.numpy as jnp
import pytest

from jaxpresmooth import bandwidths, core, inference, simulate

pytestmark = pytest.mark.slow

KEY, ROWS = jax.random.key(0), 300  # enough for sums by moments
STEP, CLASSICAL = core.Estimator("survival", 0.3), core.Estimator(presmoother="none")

SCHEMES = "cases", "presmoothed", "smoothed", "multiplier"


def chosen(sample, estimand):
    one = jnp.ones_like(sample.time[0])
    pilots = (
        bandwidths.Pilots(curvature=one, variance=one) if estimand == "S" else bandwidths.Pilots()
    )
    return bandwidths.Selection(one, one, pilots, jnp.int32(0), None)


CALLS = {
    core.make_sample: lambda f, s: core.Estimator("distribution", 0.3, cause_bandwidth=0.3)(
        f(s.time, s.event, s.weight, s.time / 2, cause=s.event), 1.0
    ),
    core.with_event: lambda f, s: f(s, s.weight),
    core.reweight: lambda f, s: f(s, s.time > 1),
    core.in_time_order: lambda f, s: f(s, s.time),
    core.take: lambda f, s: f(s, s.order[:9]),
    core.with_weight: lambda f, s: f(s, s.time),
    core.smooth_survival: lambda f, s: f(s, s.time, 0.3),
    **dict.fromkeys([core.censoring_survival, core.censoring_weights], lambda f, s: f(s, 1.0)),
    **dict.fromkeys(
        [inference.brier_score, inference.integrated_brier_score],
        lambda f, s: f(s, jnp.stack([s.event, s.event], 1), s.time[:2]),
    ),
    inference.pseudo_values: lambda f, s: [f(STEP, s, 1.0), f(CLASSICAL, s, 1.0)],
    bandwidths.default_estimator: lambda f, s: f()(s, 1.0),
    bandwidths.plugin_estimator: lambda f, s: f()(s, 1.0),
    core.kernel_sum: lambda f, s: f(s, s.weight, s.time, 0.3, derivative=1),
    core.subdensity: lambda f, s: f(s, s.time, 0.3),
    core.logistic_events: lambda f, s: f(s),
    core.smooth_events: lambda f, s: [f(s, 0.3), f(s, core.Varying(s.time, s.weight))],
    core.product_hazard: lambda f, s: f(s, s.time, 0.3, 0.3),
    **dict.fromkeys(
        [core.local_linear_events, core.dikta_events, core.ipw_events], lambda f, s: f(s, 0.3)
    ),
    **dict.fromkeys(
        [core.survival, core.distribution, core.cumulative_hazard], lambda f, s: f(s, s.time)
    ),
    **dict.fromkeys(
        [core.density, core.hazard],
        lambda f, s: f(s, s.time, 0.3, boundary="both", rounding="auto"),
    ),
    bandwidths.auto: lambda f, s: f(s, "f").estimator(s, 1.0),
    bandwidths.plugin: lambda f, s: f(s, "density"),
    bandwidths.varying: lambda f, s: [f(s, chosen(s, e), e) for e in "Sh"],
    bandwidths.bootstrap: lambda f, s: [f(KEY, s, estimand) for estimand in ("survival", "hazard")],
    bandwidths.subdensity: lambda f, s: [
        f(KEY, s, selector=name, steps=1) for name in ("eisb", "tsb", "asb")
    ],
    **dict.fromkeys([core.quantile, core.restricted_mean], lambda f, s: f(s, 0.5)),
    core.localize: lambda f, s: f(s, s.time, 1.0, 0.3),
    core.conditional: lambda f, s: f(CLASSICAL, s, s.time, s.time[:3], 0.3, 1.0),
    bandwidths.covariate: lambda f, s: f(s, s.time),
    inference.resample: lambda f, s: [f(KEY, s, scheme=x, strata=s.time > 1) for x in SCHEMES],
    inference.bootstrap: lambda f, s: f(KEY, lambda rows: core.survival(rows, 1.0), s).interval(
        method="bca"
    ),
    inference.partial_likelihood: lambda f, s: [f(s, s.time), f(s, s.time, strata=s.event)],
    inference.piecewise_likelihood: lambda f, s: f(s, jnp.stack([s.time, s.event], 1), s.time[:1]),
    inference.concordance: lambda f, s: [
        f(s, s.time, method="uno", strata=x) for x in (None, s.event)
    ],
    inference.auc: lambda f, s: f(s, s.time, s.time[:2]),
    inference.cox: lambda f, s: f(
        s, jnp.stack([s.time, s.time**2, s.event], 1), strata=s.event, robust=True
    ),
    inference.predicted_survival: lambda f, s: [
        f(s, s.time, s.time, 1.0, **x)
        for x in ({}, {"estimator": STEP, "strata": s.event, "new_strata": s.event})
    ],
    inference.transition_probabilities: lambda f, s: f(
        STEP, s, s.time > 1, s.time < 1, 1.0, states=2
    ),
    inference.max_combo: lambda f, s: f(s, s.time > 1),
    inference.z_score: lambda f, s: f(inference.logrank(s, s.time > 1)),
    inference.jackknife: lambda f, s: f(lambda rows: core.survival(rows, 1.0), s),
    inference.standard_error: lambda f, s: [f(STEP, s, 1.0, bins=64), f(CLASSICAL, s, 1.0)],
    inference.interval: lambda f, s: f(CLASSICAL, s, 1.0, key=KEY),
    inference.band: lambda f, s: f(
        KEY, core.Estimator("hazard", 0.2, 0.3), s, s.time[:2], bins=None
    ),
    **dict.fromkeys(
        [inference.quantile, inference.restricted_mean], lambda f, s: f(CLASSICAL, s, 0.5)
    ),
    inference.difference: lambda f, s: f(*[inference.Bounded(*s.time[:4])] * 2),
    inference.logrank: lambda f, s: f(s, s.time > 1, presmoothing=0.3),
    inference.chi_square: lambda f, s: f(inference.logrank(s, s.time > 1)),
    inference.sizer: lambda f, s: [f(s), f(s, "density", smoother="kernel", threshold="blocks")],
    inference.asymptotic_error: lambda f, s: f(
        jax.nn.sigmoid, lambda t: jnp.exp(-t), s.time, 0.1, 100
    ),
    simulate.Model.sample: lambda f, s: f(simulate.paper_missing(1, 0.2), KEY, 9, s.time.dtype),
}


MOST_LOOPS = {bandwidths.plugin: 7, bandwidths.bootstrap: 8, bandwidths.covariate: 1}


def test_no_public_function_is_left_out():
    public = {
        getattr(layer, name) for layer in (core, bandwidths, inference) for name in layer.__all__
    }
    assert {f for f in public if not inspect.isclass(f)} <= set(CALLS)


def lapack_batches(text):
    """How many matrices each LAPACK call takes."""
    shapes = re.findall(r"custom_call @lapack.*? : \(tensor<([\dx]+)x\w+>", text)
    assert len(shapes) == text.count("custom_call @lapack")
    return [math.prod(map(int, shape.split("x")[:-2])) for shape in shapes]


@pytest.mark.parametrize(
    "function", CALLS, ids=lambda f: f"{f.__module__.split('.')[1]}.{f.__name__}"
)
def test_under_vmap_it_lowers_for_cuda_in_float32_and_batches_no_lapack_call_on_a_cpu(function):
    def program(time, event):
        return jax.tree.leaves(CALLS[function](function, core.make_sample(time, event)))

    rows = jax.ShapeDtypeStruct((3, ROWS), "float32")
    traced = jax.jit(jax.vmap(program)).trace(rows, rows)
    assert {str(x.dtype) for x in traced.out_info if x.dtype.kind == "f"} == {"float32"}
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert not re.search(r"custom_call @\w*(lapack|callback)", text)
    products = [line for line in text.splitlines() if " = stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)
    # The searches' steps, and the batches of a large grid. A loop over rows would add to them.
    assert text.count("stablehlo.while") <= MOST_LOOPS.get(function, math.inf)
    if re.search(r"custom_call @(?!Sharding|sdy)|triangular_solve|cholesky", text):
        assert set(lapack_batches(traced.lower(lowering_platforms=("cpu",)).as_text())) <= {1}


def test_that_holds_for_gradients_and_a_batch_would_be_seen():
    def batches(function):
        program = jax.jit(jax.vmap(jax.vmap(jax.grad(function))))
        return set(lapack_batches(program.lower(jnp.ones((2, 3, 8))).as_text()))

    def ours(weight):
        sample = core.make_sample(jnp.arange(8.0), jnp.arange(8) % 3 > 0, weight)
        test = inference.chi_square(inference.logrank(sample, sample.order % 4, 4))
        return test.statistic + core.logistic_events(sample).event[0]

    assert batches(ours) == {1}
    assert batches(lambda x: jnp.linalg.eigvalsh(jnp.diag(x))[0]) == {6}
