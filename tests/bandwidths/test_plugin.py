import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxpresmooth import bandwidths, core, inference
from jaxpresmooth.bandwidths import _plugin
from jaxpresmooth.bandwidths._amise_integrals import AmiseIntegrals
from jaxpresmooth.bandwidths._selection import Pilots
from jaxpresmooth.core._kernels import as_kernel
from jaxpresmooth.core._status import Status
from tests import cases

KERNELS = ["biweight", "triweight"]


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
def test_the_varying_bandwidth_follows_theory_and_stays_bounded():
    sample = core.make_sample(*cases.lifetimes(0, 10**5, shapes=(4, 8)))
    overall = bandwidths.plugin(sample, weight_quantiles=(0.2, 0.9))  # α is 0 inside
    varying = bandwidths.varying(sample, overall, weight_quantiles=(0.2, 0.9))
    with pytest.raises(ValueError, match="what plugin chose for the hazard"):
        bandwidths.varying(sample, overall, "hazard")

    def hazards(t):
        return 4 * t**3, 8 * t**7 / 1.2**8

    theory = inference.asymptotic_error(
        lambda t: hazards(t)[0] / sum(hazards(t)),
        lambda t: jnp.exp(-(t**4) - (t / 1.2) ** 8),
        varying.times,
        0,
        10**5,
    ).optimal_bandwidth
    assert np.median(np.abs(np.log(varying.values / theory))) < 0.25
    assert theory.max() > 5 * overall.presmoothing > varying.values.max()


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
