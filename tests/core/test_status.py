"""Invalid data and bandwidths give NaN and a status, and valid oddities do not."""

import jax
import numpy as np
import pytest

from jaxpresmooth import Status, bandwidths, core, inference

TIME, EVENT, GROUP = np.arange(1.0, 5), np.ones(4), np.array([0, 1, 0, 1])


@pytest.mark.parametrize(
    "fault",
    [
        {"event": 1.0 + GROUP},
        {"event": -1.0 * GROUP},
        {"weight": 1 - 1.5 * GROUP},
        {"cause": 2.0 * GROUP},
    ],
    ids=str,
)
@pytest.mark.slow
def test_invalid_data_give_nan_curves_and_a_status(fault):
    sample = core.make_sample(**{"time": TIME, "event": EVENT} | fault)
    curves = [
        core.survival(sample, 2.5),
        core.hazard(sample, 2.5, 1.0),
        core.survival(core.dikta_events(sample, 1.0), 2.5),
        core.smooth_survival(sample, 2.5, 1.0),
        core.censoring_survival(sample, 2.5),
        core.restricted_mean(sample, 2.5),
    ]
    assert np.isnan(curves).all()
    if "cause" not in fault:
        assert bandwidths.plugin(sample).status == Status.INVALID_SAMPLE
        # The default runs on NumPy arrays too, and then compiles nothing.
        with jax.disable_jit(), np.errstate(all="ignore"):
            on_host = jax.tree.map(np.asarray, sample)
            for estimator, status in (bandwidths.auto(on_host, name) for name in "Sh"):
                assert status == Status.INVALID_SAMPLE
                assert np.isnan(estimator(on_host, np.array(2.5)))


def test_stand_ins_finite_differences_negative_times_and_padding_are_not_invalid():
    ipw = core.ipw_events(core.make_sample(TIME, [1, np.nan, np.nan, 0]), np.inf)
    assert core.survival(ipw, 1) == pytest.approx(0.5)
    assert bandwidths.plugin(ipw).status < Status.NO_EVENTS
    nudged = core.make_sample(TIME, EVENT + 1e-3, [1, -1e-3, 1, 1])
    assert bandwidths.plugin(nudged).status < Status.NO_EVENTS
    assert core.survival(core.make_sample(-TIME, EVENT), -3) == pytest.approx(0.5)
    assert core.survival(core.make_sample(TIME, [1, 7, 1, 1], [1, 0, 1, 1]), 2) == pytest.approx(
        2 / 3
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda s, b: core.smooth_events(s, b).event,
        lambda s, b: core.local_linear_events(s, b).event,
        lambda s, b: core.dikta_events(s, b).event,
        lambda s, b: core.ipw_events(s, b).event,
        lambda s, b: core.hazard(s, 0.5, b),
        lambda s, b: core.smooth_survival(s, 0.5, b),
        lambda s, b: core.survival(core.localize(s, s.time, 0.5, b), 0.5),
        lambda s, b: inference.logrank(s, s.order % 2, presmoothing=b).observed,
    ],
)
def test_a_negative_bandwidth_gives_nan(sample, call):
    assert np.isnan(call(sample, -0.3)).all()
    assert np.isfinite(call(sample, 0.3)).all()
