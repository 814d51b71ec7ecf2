"""What earlier releases stored still opens, and new pickles name nothing that may move."""

import copy
import dataclasses
import functools
import gzip
import io
import operator
import pickle

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import _storage, core
from jaxpresmooth.core._estimator import is_unsmoothed
from tests import cases
from tests.data import results_1_whole as recipe
from tests.data import results_2, results_3, results_5

STORED = pickle.loads((cases.DATA / "results-1-whole.pickle").read_bytes())


SECOND = pickle.loads(gzip.decompress((cases.DATA / "results-2.pickle.gz").read_bytes()))


def modules_named(value):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(value))).load()
    return {module for module in named if module.startswith("jaxpresmooth")}


def assert_holds(found, stored):
    """A later release may add fields."""
    if isinstance(stored, dict):
        for name, value in stored.items():
            assert_holds(found[name], value)
    else:
        np.testing.assert_equal(found, stored)


@pytest.mark.parametrize("name", STORED["values"])
@pytest.mark.slow
def test_every_result_of_format_1_keeps_its_fields_and_curves(name):
    stored, fields, curves = STORED["values"][name]
    sample, opened = core.make_sample(recipe.TIME, recipe.EVENT), pickle.loads(stored)
    for value in (opened, pickle.loads(pickle.dumps(opened))):
        assert_holds(recipe.fields(value), fields)
        found = recipe.curves(value, sample)
        for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(curves), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-14)
    assert modules_named(opened) == {"jaxpresmooth._storage"}


def promised(value, answers):
    """The estimates, and classical limits. Other limits may improve, as may a default's refit."""
    if isinstance(value, jps.Fits):
        return list(map(promised, value.values(), answers))
    if isinstance(value, jps.Fit):
        return answers if is_unsmoothed(value._curve.estimator) else answers[:2]
    estimator = getattr(value, "estimator", value)
    if isinstance(estimator, core.Estimator):
        is_refitted = type(estimator) is not core.Estimator and estimator.estimand != "hazard"
        return [] if is_refitted else answers[0]
    return answers[:1] if isinstance(value, jps.Contrast) else answers


@pytest.mark.parametrize("name", SECOND["values"])
@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
@pytest.mark.slow
def test_every_result_of_format_2_keeps_its_fields_and_estimates(name):
    stored, fields, answers = SECOND["values"][name]
    sample, opened = core.make_sample(recipe.TIME, recipe.EVENT), pickle.loads(stored)
    for value in (opened, pickle.loads(pickle.dumps(opened))):
        assert_holds(recipe.fields(value), fields)
        found = results_2.answers(value, sample)
        kept = (jax.tree.leaves(promised(value, x)) for x in (found, answers))
        for ours, theirs in zip(*kept, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-14)
        for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(answers), strict=True):
            np.testing.assert_array_equal(np.isfinite(ours), np.isfinite(theirs))
    assert modules_named(opened) == {"jaxpresmooth._storage"}
    assert repr(opened)


def test_a_hazard_ratio_of_format_2_keeps_the_times_of_its_estimates():
    ratio = pickle.loads(SECOND["values"]["Contrast"][0])
    first, second = ratio._first.times, ratio._second.times
    shared = np.linspace(max(first[0], second[0]), min(first[-1], second[-1]), 200)
    for value in (ratio, pickle.loads(pickle.dumps(ratio))):
        np.testing.assert_allclose(value.times, shared)


def stored_tables(version, script):
    """A case for each result that `script` stored in format `version`, with its table then."""
    packed = (cases.DATA / f"results-{version}.pickle.gz").read_bytes()
    return [
        pytest.param(script, stored, columns, id=f"format {version}, {name}")
        for name, (stored, columns) in pickle.loads(gzip.decompress(packed)).items()
    ]


@pytest.mark.parametrize(
    ("script", "stored", "columns"), stored_tables(3, results_3) + stored_tables(5, results_5)
)
def test_results_of_later_formats_keep_their_tables(script, stored, columns):
    found = script.numbers(opened := pickle.loads(stored))
    for column, values in columns.items():
        np.testing.assert_allclose(found[column], values, rtol=1e-9, atol=1e-12)
    assert repr(opened)


def test_a_stored_local_sample_keeps_its_kernel_weights():
    stored = pickle.loads(STORED["values"]["local Sample"][0])
    fresh = core.localize(core.make_sample(recipe.TIME, recipe.EVENT), recipe.X, 60.0, 15.0)
    fresh = dataclasses.replace(fresh, _lattice=None)
    for ours, theirs in zip(jax.tree.leaves(stored), jax.tree.leaves(fresh), strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_classes_and_functions_that_were_pickled_by_name_are_found():
    for name, stored in (*STORED["references"].items(), *SECOND["references"].items()):
        assert pickle.loads(stored) is operator.attrgetter(name)(jps)
    job = functools.partial(jps.presmooth, control=jps.Control())
    assert modules_named(job) == {"jaxpresmooth", "jaxpresmooth._storage"}


class OwnModel(jps.simulate.Model):
    pass


def test_a_users_subclass_stays_theirs():
    lifetime = jps.simulate.Lifetime(abs)
    assert copy.deepcopy(OwnModel(lifetime, lifetime)) == OwnModel(lifetime, lifetime)


def test_results_stored_in_format_1_open_whole():
    # Made from [2, 5, 9, 11] with events [1, 0, 1, 0], and the options that the keys name.
    stored = pickle.loads((cases.DATA / "results-1.pickle").read_bytes())
    assert stored["by"]["a"](9) == stored["dikta"](9) == pytest.approx(3 / 8)
    assert stored["varying"](9) == pytest.approx(stored["varying"].estimate[2])
    lower, upper = stored["varying"].interval(9)
    assert lower < stored["varying"](9) < upper
    assert stored["sizer"].selected_bandwidth > 0
    assert stored["causes"][2](9) == pytest.approx(3 / 8)
    assert stored["conditional"][0].bandwidth.covariate == 1
    assert stored["auto"](stored["auto"].times) == pytest.approx(stored["auto"].estimate)
    assert stored["study"].mean == 1
    assert stored["means"]["a"].value == pytest.approx(2 + 3 * 3 / 4)
    assert stored["logrank"].statistic == pytest.approx(1)
    assert repr(stored["logrank"]).startswith("Log-rank test")
    assert repr(stored["causes"]).startswith("Cumulative incidence")


def test_a_pickle_from_the_future_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(_storage, "FORMAT", 99)
        stored = pickle.dumps(jps.Control())
    with pytest.raises(ValueError, match="Upgrade jaxpresmooth"):
        pickle.loads(stored)
