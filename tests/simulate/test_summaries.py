"""Summaries of replicates, and their Monte Carlo errors."""

import jax
import numpy as np
import pytest

from jaxpresmooth import simulate


def test_a_percentage_in_place_of_a_share_is_refused_or_fails():
    with pytest.raises(ValueError, match="alpha must be positive, and at most 1"):
        simulate.rejects(0.5, 5)
    assert np.isnan(jax.jit(simulate.rejects)(0.5, 5.0))
    model = simulate.Model(simulate.weibull(1.0), simulate.weibull(1.0))
    draw = jax.jit(lambda share: model.with_censored_share(share).draw(jax.random.key(0), 3))
    assert np.isnan(draw(30.0)).all()
    with pytest.raises(ValueError, match="truth must be one number"):
        simulate.run(jax.random.uniform, 5, keep=True).performance({"estimate": 0.5})


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_the_errors_of_medians_and_ratios_match_their_spread():
    rng = np.random.default_rng(0)
    bottom = rng.exponential(1, (400, 500))
    top = bottom + rng.exponential(1, (400, 500))
    for estimates in (map(simulate.median, top), map(simulate.ratio_of_means, top, bottom)):
        values, errors, _ = np.transpose(list(estimates))
        assert errors.mean() == pytest.approx(values.std(), rel=0.12)
