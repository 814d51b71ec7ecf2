"""Whatever takes one method takes them all, and each shows what it is."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import bandwidths, core, inference
from tests import cases

AT = np.array([0.3, 0.6])


def answers(method, sample):
    return [
        inference.interval(method, sample, AT),
        inference.restricted_mean(method, sample, 0.6),
        inference.pseudo_values(method, sample, AT),
    ]


@pytest.mark.slow
def test_a_selection_and_the_plug_in_method_are_the_estimator_at_those_bandwidths():
    sample = cases.padded(*cases.lifetimes(0))
    chosen = pickle.loads(pickle.dumps(bandwidths.plugin(sample, "H")))
    by_hand, anew = core.Estimator("H", chosen.presmoothing), bandwidths.plugin_estimator("H")
    np.testing.assert_allclose(anew(sample, AT), by_hand(sample, AT))
    for method in (chosen, anew):
        jax.tree.map(np.testing.assert_allclose, answers(method, sample), answers(by_hand, sample))


def test_a_selection_knows_its_curve_and_kernel():
    sample, grids = (
        cases.padded(*cases.lifetimes(0)),
        {"presmoothing_grid": [0.3], "smoothing_grid": [0.5]},
    )
    chosen = bandwidths.bootstrap(
        jax.random.key(0),
        sample,
        "h",
        kernel="triweight",
        resamples=2,
        pilots=jps.Pilots(1, None, 1),
        **grids,
    )
    by_hand = core.Estimator("hazard", 0.3, 0.5, kernel="triweight")
    np.testing.assert_allclose(
        *(inference.standard_error(x, sample, AT) for x in (chosen, by_hand))
    )


def test_what_is_no_method_is_refused_by_name():
    sample = cases.padded(*cases.lifetimes(0))
    with pytest.raises(TypeError, match="comes before the sample"):
        inference.interval(sample, core.Estimator(), AT)
    with pytest.raises(ValueError, match="does not say which curve"):
        inference.interval(bandwidths.Selection(0.3, None, None, 0, None), sample, AT)


def test_methods_that_differ_print_differently():
    default = bandwidths.default_estimator(rounding="none")
    methods = default, bandwidths.plugin_estimator(), core.Estimator("survival")
    names = [repr(method).partition("(")[0] for method in methods]
    assert names == ["DefaultEstimator", "PluginEstimator", "Estimator"]
    assert all(isinstance(method, core.Estimator) for method in methods)
    with pytest.raises(ValueError, match=r"core\.Estimator\(presmoother='none'\)"):
        dataclasses.replace(default, presmoother="none")
    assert "uses no bandwidth" in repr(jps.presmooth(*cases.lifetimes(0)).bandwidth)
