"""Cox's fit, against R and against the derivatives of its own likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import Status, core, inference
from tests import cases

COLON, MODELS = cases.colon_models()
ARMS = COLON["treatment"][:, None] == np.array(["Lev+5FU", "Obs"])
X = np.column_stack([ARMS, COLON["age"], COLON["nodes"]])
TIME, EVENT = cases.lifetimes(0, 64, digits=1)
Z = np.random.default_rng(1).normal(size=(64, 3))
slow = pytest.mark.slow


def colon_fit(name, x=X):
    options = dict(MODELS[name])
    own = {k: options.pop(k) for k in ("ties", "strata") if k in options}
    sample = core.make_sample(COLON["time"], COLON["died"], **options)
    return sample, own, inference.cox(sample, x, **own)


@pytest.mark.parametrize(
    "name", [x if x == "sampled" else pytest.param(x, marks=slow) for x in MODELS]
)
def test_the_fit_and_its_curves_equal_rs(name):
    (sample, own, found), expected = colon_fit(name), cases.COX_IN_R[name]
    assert found.status == Status.OK
    np.testing.assert_allclose(found.coefficients, expected["coefficients"], rtol=1e-9)
    np.testing.assert_allclose(found.covariance.ravel(), expected["covariance"], rtol=1e-8)
    if sample.weight_kind == "frequency":  # sampling weights are rescaled
        assert found.log_likelihood == pytest.approx(expected["likelihood"][0], rel=1e-12)
    risk, labels = X @ np.asarray(found.coefficients), own.get("strata")
    strata = {} if labels is None else {"strata": labels, "new_strata": labels[:5]}
    curves = inference.predicted_survival(sample, risk, risk[:5], np.array([2, 8, 20]), **strata)
    np.testing.assert_allclose(curves.ravel(), expected["curves"], rtol=1e-9)


@slow
@pytest.mark.parametrize("name", ["plain", "clustered"])
def test_float32_is_enough_whatever_the_units_and_origins(name):
    unit = np.array([1, 1e-4, 1e5, 1])
    with jax.enable_x64(False):
        found = colon_fit(name, X * unit + [0, 0, 0, 1e9])[2]
    expected = cases.COX_IN_R[name]
    errors = np.sqrt(expected["covariance"][::5])
    assert (found.status, found.coefficients.dtype) == (Status.OK, np.float32)
    np.testing.assert_allclose(np.asarray(found.standard_error) * unit, errors, rtol=1e-4)
    np.testing.assert_allclose(
        np.asarray(found.coefficients) * unit, expected["coefficients"], 1e-4
    )


@slow
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_closed_forms_are_the_likelihoods_own_derivatives(ties):
    weight, options = 1.0 + np.arange(64) % 3, {"ties": ties, "strata": np.arange(64) % 2}

    def made(weight):
        return core.make_sample(TIME, EVENT, weight, TIME * (np.arange(64) % 3) / 4 - 0.01)

    def likelihood(coefficients, weight, x):
        return inference.partial_likelihood(made(weight), x @ coefficients, **options)

    found = inference.cox(made(weight), Z, **options)
    best, score = found.coefficients, jax.jit(jax.grad(likelihood))
    np.testing.assert_allclose(score(best, weight, Z), 0, atol=1e-10)
    hessian, *drifts = jax.jit(jax.jacfwd(score, (0, 1, 2)))(best, weight, Z)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(-hessian), rtol=1e-9)
    fitted = jax.jacrev(lambda w, x: inference.cox(made(w), x, **options).coefficients, (0, 1))
    for slopes, drift in zip(jax.jit(fitted)(weight, Z), drifts, strict=True):
        np.testing.assert_allclose(slopes, np.tensordot(found.covariance, drift, 1), atol=1e-10)


@slow
def test_the_robust_covariance_is_the_jackknifes():
    sample, x = core.in_time_order(core.make_sample(TIME, EVENT, cluster=np.arange(64) // 2), Z)
    jackknife = inference.jackknife(
        lambda rows, x: inference.cox(rows, x, ties="breslow").coefficients, sample, x
    )
    np.testing.assert_allclose(inference.cox(sample, x, ties="breslow").covariance, jackknife)
    plain = inference.cox(core.make_sample(TIME, EVENT), Z, ties="breslow")
    by_model = inference.cox(sample, x, ties="breslow", robust=False)
    np.testing.assert_allclose(by_model.covariance, plain.covariance)


@slow
@pytest.mark.parametrize("is_x64", [True, False])
@pytest.mark.parametrize("strata", [None, np.arange(64) % 2], ids=["plain", "stratified"])
def test_each_degenerate_sample_of_a_batch_has_its_status(is_x64, strata):
    time = cases.lifetimes(0, 64)[0]
    has_no_events = (EVENT == 0) & (np.arange(64) % 3 == 0)
    faults = [
        (Z[:, 2], EVENT, Status.OK),
        (Z[:, 0] - 2 * Z[:, 1], EVENT, Status.COLLINEAR),
        (np.full(64, 0.1), EVENT, Status.COLLINEAR),
        (has_no_events, EVENT, Status.MONOTONE_LIKELIHOOD),
        (time < np.median(time), EVENT, Status.MONOTONE_LIKELIHOOD),
        (Z[:, 2], 0 * EVENT, Status.NO_EVENTS),
        (Z[:, 2], EVENT / 2, Status.SMOOTHED_EVENTS),
        (Z[:, 2], 2 * EVENT, Status.INVALID_SAMPLE),
        (np.where(has_no_events, np.nan, Z[:, 2]), EVENT, Status.INVALID_ARGUMENT),
        (-time, EVENT, None),
    ]

    def fit(column, event, weight):
        x = jnp.column_stack([jnp.asarray(Z[:, :2]), column])
        return inference.cox(core.make_sample(time, event, weight), x, strata=strata)

    columns, events, statuses = zip(*faults, strict=True)
    weights = np.ones((len(faults) + 1, 64))
    weights[-1] = ~has_no_events
    with jax.enable_x64(is_x64):
        batch = np.array([*columns, 0 * time], float), np.array([*events, EVENT]), weights
        found = jax.tree.map(np.asarray, jax.jit(jax.vmap(fit))(*batch))
    assert found.status[:9].tolist() == list(statuses[:9])
    assert found.status[9] in (Status.MONOTONE_LIKELIHOOD, Status.NOT_CONVERGED)
    assert cases.all_finite(jax.tree.map(lambda x: x[[0, 1, 2, 3, 4, 5, 6, 9]], found))
    assert np.isnan(found.coefficients[7:9]).all()
    errors = np.sqrt(found.covariance.diagonal(0, 1, 2))
    assert np.all(errors[1:5, 2] > 30)
    # In the limit, those who never fail are out of every risk set.
    np.testing.assert_allclose(found.coefficients[3, :2], found.coefficients[-1, :2], atol=1e-4)
    np.testing.assert_allclose(errors[3, :2], errors[-1, :2], rtol=1e-3)


@slow
def test_a_resample_is_a_fit_of_repeated_rows_and_fails_if_a_coefficient_is_infinite():
    is_rare = np.isin(np.arange(64), np.flatnonzero(EVENT)[:2])
    x = np.column_stack([Z[:, 0], is_rare])
    sample, x = core.in_time_order(core.make_sample(TIME, EVENT), x)

    def coefficients(rows, x):
        return inference.cox(rows, x, ties="breslow").coefficients, rows.weight

    with pytest.warns(UserWarning, match="resamples"):
        found, counts = inference.bootstrap(jax.random.key(0), coefficients, sample, x).values
    lacks_it = np.asarray(counts @ x[:, 1] == 0)
    assert lacks_it.any()
    assert np.isnan(np.asarray(found)[lacks_it, 1]).all()
    assert np.isfinite(found[:, 0]).all()
    first = np.argmin(lacks_it)
    rows = np.repeat(np.arange(64), np.asarray(counts[first], int))
    np.testing.assert_allclose(found[first], coefficients(core.take(sample, rows), x[rows])[0])


@slow
def test_in_float32_one_far_risk_and_nearly_collinear_columns_leave_the_others_alone():
    is_far = np.arange(64) == np.argmin(EVENT)
    expected = inference.cox(core.make_sample(TIME, EVENT, ~is_far), Z)
    far = Z - 60 * np.outer(is_far, expected.coefficients / np.sum(expected.coefficients**2))
    plain = inference.cox(core.make_sample(TIME, EVENT), Z[:, :2])
    with jax.enable_x64(False):
        sample = core.make_sample(TIME, EVENT)
        found = jax.tree.map(np.asarray, inference.cox(sample, far))
        close = inference.cox(sample, np.column_stack([Z[:, :2], Z[:, 1] + Z[:, 2] / 1000]))
    assert (found.status, close.status) == (Status.OK, Status.COLLINEAR)
    np.testing.assert_allclose(found.coefficients, expected.coefficients, atol=1e-3)
    assert float(close.standard_error[0]) == pytest.approx(float(plain.standard_error[0]), 1e-3)


@slow
def test_in_float32_a_rare_category_without_events_is_seen_to_be_monotone():
    time, event = cases.lifetimes(0, 5000)
    is_rare = np.isin(np.arange(5000), np.flatnonzero(event == 0)[:3])
    with jax.enable_x64(False):
        found = inference.cox(
            core.make_sample(time, event), np.c_[np.sin(np.arange(5000)), is_rare]
        )
    assert found.status == Status.MONOTONE_LIKELIHOOD


def test_wrong_shapes_are_named():
    sample = core.make_sample(TIME, EVENT)
    with pytest.raises(ValueError, match="covariates must have 64 rows"):
        inference.cox(sample, Z.T)
    with pytest.raises(ValueError, match=r"shape \(n, p\)"):
        inference.cox(sample, Z[:, :0])
