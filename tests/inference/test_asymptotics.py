"""The asymptotic error of a presmoothed step curve, against integrals done by hand."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxpresmooth import inference

# Uniform times with p = 1 − t²/2, for which every integral can be done by hand.
MODEL = (lambda t: 1 - t**2 / 2, lambda t: 1 - t)
AT = np.array([0.3, 0.6])


def test_the_terms_equal_the_integrals_done_by_hand():
    log, p = np.log(1 - AT), 1 - AT**2 / 2
    alpha, q = log / 2, p * (1 - p) / (1 - AT) ** 2
    gamma = AT / (2 * (1 - AT)) - log - AT / 2
    survival = np.exp(log / 2 - AT / 2 - AT**2 / 4)
    bias, variance = alpha * 0.1**2 / 7, (gamma - 2 * 25 / 231 * 0.1 * q) / 200
    optimal = (25 / 231 * q * 49 / (2 * alpha**2 * 200)) ** (1 / 3)
    for estimand, scale in (
        ("cumulative_hazard", 1),
        ("distribution", survival),
        ("survival", -survival),
    ):
        expected = scale * bias, scale**2 * variance, scale**2 * (variance + bias**2), optimal
        np.testing.assert_allclose(
            inference.asymptotic_error(*MODEL, AT, 0.1, 200, estimand), expected, rtol=1e-9
        )


def test_a_constant_probability_wants_an_infinite_bandwidth():
    error = inference.asymptotic_error(lambda t: 0.4 + 0 * t, lambda t: jnp.exp(-t), AT, 0.1, 200)
    assert error.bias.tolist() == [0, 0]
    assert error.optimal_bandwidth.tolist() == [np.inf, np.inf]


def test_smooth_curves_are_refused():
    with pytest.raises(ValueError, match="estimand must be one of"):
        inference.asymptotic_error(*MODEL, AT, 0.1, 200, "hazard")
