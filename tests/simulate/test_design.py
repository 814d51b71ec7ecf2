"""A study's design: its cells, its factors, and the programs that they share."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

from jaxpresmooth import core, simulate

DESIGN = {"n": [5, 20], "scale": [1.0, 2.0, 4.0]}


def mean(key, n, scale):
    return {"mean": scale * jax.random.exponential(key, (n,)).mean()}


def test_each_cell_equals_a_study_of_its_own_and_floats_share_a_trace():
    traced = []

    def counted(key, n, scale):
        traced.append(n)
        return mean(key, n, scale)

    study = simulate.run(counted, 40, design=DESIGN, seed=3, keep=True)
    assert sorted(traced) == [5, 5, 20, 20]  # to look at each program, and to compile it
    assert list(study) == [(n, scale) for n in DESIGN["n"] for scale in DESIGN["scale"]]
    alone = simulate.run(lambda key: mean(key, 20, 2.0), 40, seed=3, keep=True)
    np.testing.assert_allclose(study[20, 2.0].values["mean"], alone.values["mean"])
    np.testing.assert_allclose(study[20, 4.0].values["mean"], 2 * alone.values["mean"])
    frame = pickle.loads(pickle.dumps(study)).to_frame("pandas")
    assert list(frame) == ["n", "scale", "output", "mean", "standard_error", "failed"]
    assert frame.iloc[4].tolist() == pytest.approx(
        [20, 2.0, "mean", alone.mean["mean"], alone.standard_error["mean"], 0]
    )
    assert study.to_frame("polars").shape == study.to_frame("pyarrow").shape == (6, 6)


@pytest.mark.parametrize("table", [list, pd.DataFrame, pl.DataFrame])
def test_a_table_gives_its_rows_as_cells(table):
    cells = table([{"n": 5, "scale": 1.0}, {"n": 20, "scale": 4.0}])
    study, crossed = (simulate.run(mean, 9, design=design) for design in (cells, DESIGN))
    assert list(study) == [(5, 1.0), (20, 4.0)]
    assert study[20, 4.0].mean == crossed[20, 4.0].mean


def test_models_that_differ_in_parameters_share_a_trace():
    traced = []

    def censored(key, model):
        traced.append(1)
        return 1 - model.draw(key, 100)[1].mean()

    base = simulate.Model(simulate.weibull(2.0), simulate.uniform(0.0, 1.0))
    models = {share: base.with_censored_share(share) for share in (0.2, 0.5, 0.8)}
    study = simulate.run(censored, 400, design={"model": models})
    assert len(traced) == 2
    for share, found in study.items():
        assert found.mean == pytest.approx(share, abs=4 * found.standard_error)


def test_text_and_functions_get_a_program_each():
    def value(key, kernel, curve):
        return core.kernel_sum(core.make_sample([1.0], [1]), jnp.ones(1), 1.0, 1.0, kernel=kernel)

    design = {"kernel": ["biweight", "epanechnikov"], "curve": [core.survival]}
    study = simulate.run(value, 1, design=design)
    assert study["biweight", "survival"].mean == pytest.approx(15 / 16)
    assert study["epanechnikov", "survival"].mean == pytest.approx(3 / 4)


def test_a_design_resumes_with_more_replicates_and_more_cells(tmp_path, monkeypatch):
    options = {"keep": True, "checkpoint": tmp_path, "chunk_size": 8}
    simulate.run(mean, 40, design={"scale": [2.0], "n": [5]}, **options)
    added, add = [], simulate._run._Job.add
    monkeypatch.setattr(
        simulate._run._Job,
        "add",
        lambda job, leaves, *a, **k: (added.append(len(leaves[0])), add(job, leaves, *a, **k)),
    )
    resumed = simulate.run(mean, 64, design=DESIGN, **options)
    assert sum(added) == 6 * 64 - 40
    for label, whole in simulate.run(mean, 64, design=DESIGN, keep=True).items():
        np.testing.assert_allclose(resumed[label].values["mean"], whole.values["mean"])
    with pytest.raises(ValueError, match="another study"):
        simulate.run(lambda k, n, scale: mean(k, n, 2 * scale), 64, design=DESIGN, **options)
    with pytest.raises(ValueError, match="other files"):
        simulate.run(jax.random.uniform, 64, **options)


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({}, "a named factor"),
        ({"n": [], "scale": [1.0]}, "a level or more"),
        ({"n": [5, 5], "scale": [1.0]}, "twice"),
        ([{"n": 5, "scale": 1.0}, {"n": 5}], "the same factors"),
        ([5, 20], "dict of factors"),
        ({"n": [5.0], "scale": [1.0]}, "traced factor"),
        ({name: range(100) for name in "abcd"}, "100,000,000 cells"),
        ({"n": range(10**12), "scale": [1.0, 2.0]}, "2,000,000,000,000 cells"),
        ({"n": itertools.count(), "scale": 1.0}, "fewer than 1,000,000"),
    ],
)
def test_bad_designs_are_refused(design, cause):
    with pytest.raises(ValueError, match=cause):
        simulate.run(mean, 4, design=design)


@pytest.mark.parametrize(
    ("function", "factors", "cause"),
    [
        (lambda key, a=0.0, rate=1.0: a, ["rte"], "'rte'. Did you mean 'rate'"),
        (lambda key, a, rate=1.0: a, ["rte"], "Did you mean 'rate'"),
        (lambda key, a, rate: a, ["a", "rte"], "Did you mean 'rate'"),
        (lambda key, size, rate: size, ["Rate", "Size"], "Did you mean 'rate'"),
        (lambda key, *, rate=1.0: rate, ["rte"], "Did you mean 'rate'"),
        (lambda key, a=0.0, rate=1.0: a, ["hazard"], "one of 'a', 'rate'; got 'hazard'"),
    ],
)
def test_a_misspelt_factor_is_refused(function, factors, cause):
    with pytest.raises(ValueError, match=cause):
        simulate.run(function, 1, design=dict.fromkeys(factors, 5.0))


@pytest.mark.parametrize(
    "function",
    [
        lambda key, x: x,
        lambda key, x=1.0: x,
        lambda key, s, shape=2.0: s,
        lambda key, scales: scales,
        lambda key, *levels: levels[0],
        lambda key, **levels: levels["scale"],
    ],
)
def test_a_factor_with_only_one_place_to_go_needs_no_name_there(function):
    assert simulate.run(function, 1, design={"scale": [5.0]})[5.0].mean == 5


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_factors_and_levels_and_their_form_do_not_matter(seed):
    def value(key, n, scale, shift):
        return mean(key, int(n), scale)["mean"] + shift

    def cells(design):
        study = simulate.run(value, 20, design=design, seed=seed, keep=True)
        order = np.argsort(study.factors)
        return {tuple(float(cell[i]) for i in order): one.values for cell, one in study.items()}

    rng = np.random.default_rng(seed)
    design = {"n": [3, 5], "scale": rng.uniform(1, 2, 3).tolist(), "shift": [0.0, 1.0]}
    shuffled = {str(name): rng.permutation(design[name]) for name in rng.permutation(list(design))}
    table = pd.DataFrame(itertools.product(*design.values()), columns=list(design))
    as_text = design | {"n": ["5", "3"], "scale": {str(x): x for x in design["scale"]}}
    expected = cells(design)
    for other in (shuffled, table.sample(frac=1, random_state=seed), as_text):
        np.testing.assert_equal(cells(other), expected)


def test_a_factor_in_another_case_is_not_passed_by_position():
    with pytest.raises(ValueError, match=r"got 'HR'\. Did you mean 'hr'"):
        simulate.run(
            lambda key, n, hr: hr * jax.random.normal(key), 2, design={"HR": 0.7, "N": 9.0}
        )
