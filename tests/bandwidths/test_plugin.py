"""The plug-in selector, and gradients through it from the data to the curve."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxpresmooth import bandwidths, core
from jaxpresmooth.bandwidths import _plugin
from jaxpresmooth.bandwidths._amise_integrals import AmiseIntegrals
from jaxpresmooth.bandwidths._selection import Pilots
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._status import Status
from tests import cases

KERNELS = ["biweight", "triweight"]
RNG = np.random.default_rng(0)
TIME, EVENT = cases.lifetimes(0, 40)
# Soft events and fractional weights can move both ways. The last entry is the point.
COLUMNS = np.concatenate([TIME, 0.1 + 0.8 * EVENT, RNG.uniform(1.1, 2, 40), [0.55]])


@pytest.mark.parametrize("group", cases.GROUPS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_step_curves_on_alloauto(group, kernel):
    expected = cases.EXPECTED[group]["selectors"][kernel]
    chosen = bandwidths.plugin(cases.padded(*cases.alloauto(group)), "survival", kernel=kernel)
    assert chosen.presmoothing == pytest.approx(expected["step_plugin"], rel=0.02)
    for name, pilot in expected["step_pilots"].items():
        assert getattr(chosen.pilots, name) == pytest.approx(pilot, rel=0.02)
    assert chosen.smoothing is None
    assert int(chosen.status) == Status.OK


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("estimand", ["density", "hazard"])
def test_smooth_curves_on_alloauto(kernel, estimand):
    for group in cases.GROUPS:
        expected = cases.EXPECTED[group]["selectors"][kernel]
        sample = cases.padded(*cases.alloauto(group))
        options = {"kernel": kernel, "pilots": Pilots(**expected["given_pilots"])}
        chosen = bandwidths.plugin(sample, estimand, **options)
        np.testing.assert_allclose(chosen[:2], expected[f"{estimand}_plugin"], rtol=0.02)
        classical = bandwidths.plugin(sample, estimand, classical=True, **options)
        np.testing.assert_allclose(
            classical[:2], [0, expected[f"{estimand}_plugin_classical"]], rtol=0.02
        )


@pytest.mark.parametrize(
    ("group", "step_pilots", "table"),
    [
        ("allo", (5.612775, 8.989902), {"S": [4.51], "f": [8.46, 6.63], "h": [7.59, 3.91]}),
        ("auto", (11.48684, 22.4024), {"S": [17.53], "f": [12.26, 13.89], "h": [14.60, 12.05]}),
    ],
)
def test_the_papers_table_2_with_the_pilots_of_r(group, step_pilots, table):
    given = cases.EXPECTED[group]["selectors"]["biweight"]["given_pilots"]
    pilots = Pilots(**given, curvature=step_pilots[0], variance=step_pilots[1])
    for estimand, printed in table.items():
        chosen = bandwidths.plugin(cases.padded(*cases.alloauto(group)), estimand, pilots=pilots)
        np.testing.assert_allclose(chosen[: len(printed)], printed, rtol=0.06)


def test_epanechnikov_takes_only_its_constants_from_itself():
    sample = cases.padded(*cases.alloauto("allo"))
    ratio = bandwidths.plugin(sample, kernel="epanechnikov")[0] / bandwidths.plugin(sample)[0]
    # e_K/d_K² is (9/70)·25 for it, and (25/231)·49 for the biweight.
    assert ratio == pytest.approx((9 / 70 * 25 / (25 / 231 * 49)) ** (1 / 3))


@pytest.mark.parametrize(
    "parts",
    [
        (30, 5, 8, 1, 1),
        (30, -10, 8, 1, 1),
        (30, 0, 1e-6, 1, 1),
        (1e-6, 0, 1e-6, 1, 1),
        (30, 90, 400, 1, 0.01),
    ],
    ids=["inside", "biases cancel", "b1 at the limit", "both at the limit", "b1 at 0"],
)
@pytest.mark.slow
def test_the_search_finds_the_minimum_that_scipy_does(parts):
    parts, size, kernel = (
        AmiseIntegrals(*jnp.array(parts, float)),
        jnp.array(100.0),
        as_kernel("biweight"),
    )
    search = jax.jit(_plugin.smooth_curve_bandwidths, static_argnames=("kernel", "classical"))
    b1, b2, converged, _ = search(parts, size, jnp.array(3.0), kernel, classical=False)
    amise = jax.jit(_plugin.amise, static_argnames="kernel")
    best = optimize.differential_evolution(
        lambda b: float(amise(*b, parts, size, kernel)), [(0, 3), (0.01, 3)], seed=0, tol=1e-9
    )
    assert converged
    assert amise(b1, b2, parts, size, kernel) <= best.fun * (1 + 1e-6)
    np.testing.assert_allclose([b1, b2], best.x, atol=0.01)


@pytest.mark.parametrize("estimand", ["survival", "hazard"])
@pytest.mark.slow
def test_a_batch_with_a_degenerate_sample_equals_its_members(estimand):
    rows = [cases.lifetimes(0), (np.ones(50), np.ones(50)), cases.lifetimes(1)]
    samples = [cases.padded(*columns) for columns in rows]
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), *samples)
    together = jax.jit(jax.vmap(lambda sample: bandwidths.plugin(sample, estimand)))(batch)
    alone = [bandwidths.plugin(sample, estimand) for sample in samples]
    np.testing.assert_allclose(together.presmoothing, [c.presmoothing for c in alone], rtol=1e-8)
    assert [int(code) for code in together.status] == [int(c.status) for c in alone]
    assert int(together.status[1]) == Status.TOO_FEW_TIMES


def test_the_upper_limit_caps_both_bandwidths():
    time, event = cases.alloauto("auto")
    chosen = bandwidths.plugin(cases.padded(time, event), "hazard", upper_limit=0.05)
    np.testing.assert_allclose(chosen[:2], 0.05 * np.ptp(time))
    assert int(chosen.status) == Status.UPPER_LIMIT


def test_the_lognormal_reference_gives_the_pilot_of_its_formula():
    time, event = cases.alloauto("auto")
    design = np.c_[np.ones(51), time]
    line = optimize.root(lambda b: design.T @ (event - special.expit(design @ b)), [0, 0]).x
    at = np.linspace(*np.quantile(time, [0.2, 0.8]), 4000)
    p = special.expit(line[0] + line[1] * at)
    h = stats.lognorm(np.log(time).std(), scale=np.exp(np.log(time).mean())).pdf(at)
    slope, tail = np.gradient(p, at), (np.sum(time > at[:, None], axis=1) + 1) / 51
    d1 = (
        np.mean(
            (1 - 2 * p) * (slope * np.gradient(h, at) + np.gradient(slope, at) * h / 2) / tail**2
        )
        / 7
    )
    d2 = -5 / 7 * np.mean(p * (1 - p) / tail**2)
    expected = ((d2 / (2 * d1) if d1 < 0 else -d2 / d1) / 51) ** (1 / 3)
    chosen = bandwidths.plugin(cases.padded(time, event), reference="lognormal")
    assert chosen.pilots.variance == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_the_integration_points_follow_a_narrow_pilot():
    sample = core.make_sample(*cases.lifetimes(3, 64))
    narrow = bandwidths.Pilots(curvature=0.004, variance=0.2)

    def chosen(points, scale=1.0):
        pilots = jax.tree.map(lambda b: b * scale, narrow)
        return bandwidths.plugin(sample, pilots=pilots, integration_points=points).presmoothing

    converged = chosen(200_000)
    assert abs(chosen(399) / converged - 1) > 0.05
    assert abs(chosen(400) / converged - 1) < 0.01
    slope = (chosen(400, 1 + 1e-9) - chosen(400, 1 - 1e-9)) / 2e-9
    np.testing.assert_allclose(jax.grad(lambda scale: chosen(400, scale))(1.0), slope, rtol=1e-3)


@functools.cache
def chain(estimand):
    def curve(columns):
        sample = core.make_sample(*columns[:-1].reshape(3, -1))
        chosen = bandwidths.plugin(sample, estimand, integration_points=50)
        smooth = core.smooth_events(sample, chosen.presmoothing)
        if estimand == "survival":
            return core.survival(smooth, columns[-1]), chosen.status
        return getattr(core, estimand)(smooth, columns[-1], chosen.smoothing), chosen.status

    return jax.jit(jax.value_and_grad(curve, has_aux=True))


@pytest.mark.slow
@pytest.mark.parametrize("estimand", ["survival", "density", "hazard"])
class TestChain:
    @pytest.mark.parametrize("column", range(3), ids=["times", "events", "weights"])
    def test_gradients_match_finite_differences(self, estimand, column):
        direction = np.zeros_like(COLUMNS)
        direction[40 * column : 40 * column + 40] = np.random.default_rng(column).normal(size=40)
        (_, status), gradient = chain(estimand)(COLUMNS)
        expected = cases.finite_difference(
            lambda x: chain(estimand)(x)[0][0], COLUMNS, direction, 1e-7
        )
        # The hazard's optimum is inside the limits, and the density's b₁ on the upper one.
        assert int(status) == (estimand == "density") * bandwidths.Status.UPPER_LIMIT
        assert gradient @ direction == pytest.approx(float(expected), rel=1e-4)

    def test_rescaling_time_leaves_a_probability_and_divides_a_rate(self, estimand):
        (value, _), gradient = chain(estimand)(COLUMNS)
        stretch = np.concatenate([TIME, np.zeros(80), COLUMNS[-1:]])
        assert np.abs(gradient[:40]).max() > 1e-3
        assert gradient @ stretch == pytest.approx(
            0 if estimand == "survival" else -float(value), abs=1e-8
        )

    @pytest.mark.parametrize(
        "rows",
        [
            (TIME.round(1), EVENT, np.arange(40) % 4),
            (np.where(TIME < 0.3, 0, TIME), EVENT, 1),
            (TIME + 2000, EVENT, 1),
            (TIME, 1, 1),
            (TIME, 0, 1),
            (1, EVENT, 1),
        ],
        ids=["ties and padding", "zeros", "far from 0", "no censoring", "no events", "one time"],
    )
    def test_gradients_are_finite_on_awkward_samples(self, estimand, rows):
        columns = np.append(np.concatenate([np.broadcast_to(x, 40) for x in rows]), 0.55)
        assert cases.all_finite(chain(estimand)(columns)[1])


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 1000])
def test_float32_agrees_with_float64(shift):
    time, event = cases.lifetimes(1, 10**5, shapes=(4, 5))
    time, at = (
        (time + shift).astype("float32"),
        np.linspace(shift, shift + 1.2, 50, dtype="float32"),
    )

    def results(dtype):
        sample = core.make_sample(time.astype(dtype), event)
        smooth = core.smooth_events(sample, 0.0625)
        curves = core.survival(smooth, at), core.density(smooth, at, 0.125, boundary="left")
        return curves, bandwidths.plugin(sample, "hazard")[:2]

    (curves32, chosen32), (curves, chosen) = results("float32"), results("float64")
    assert {str(leaf.dtype) for leaf in (*curves32, *chosen32)} == {"float32"}
    for single, double in zip(curves32, curves, strict=True):
        np.testing.assert_allclose(single, double, rtol=0, atol=1e-4 * float(double.max()))
    np.testing.assert_allclose(chosen32, chosen, rtol=0.02)
