import contextlib
import dataclasses
import json
import os
import shutil
import socket
import subprocess
import sys
import time
import tracemalloc
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxpresmooth as jps
from jaxpresmooth import inference, simulate
from jaxpresmooth._numerics import _replicates
from jaxpresmooth.simulate import _checkpoint
from tests import cases
from tests.data import checkpoints_1 as recipe
from tests.simulate.study import everything, replicate

# `replicate` fails now and then, on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.* replicates failed")


def start(*arguments):
    command = [sys.executable, "-m", "tests.simulate.study", *map(str, arguments)]
    # A proxy must not carry the hosts' loopback traffic.
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    return subprocess.Popen(
        command, cwd=cases.DATA.parents[1], env=environment, stdout=subprocess.PIPE, text=True
    )


def printed(process):
    try:
        return json.loads(process.communicate(timeout=180)[0].splitlines()[-1])
    finally:
        process.kill()


@pytest.mark.parametrize(
    ("chunk_size", "vectorize"), [(1, True), (7, False), (256, True), (None, None)]
)
def test_each_output_is_summarised_over_its_own_replicates_in_any_chunks(chunk_size, vectorize):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(3), jnp.arange(100))
    values = jax.tree.map(np.asarray, jax.vmap(replicate)(keys))
    lost = np.isnan(values["root"]).sum()
    with pytest.warns(jps.PresmoothWarning, match=rf"{lost} of 100 .*\['root'\] in {lost}\."):
        results = simulate.run(
            replicate, 100, seed=3, chunk_size=chunk_size, vectorize=vectorize, keep=True
        )
    assert 0 < results.failed == lost
    for name, leaf in values.items():
        np.testing.assert_allclose(results.values[name], leaf, rtol=1e-13)
        np.testing.assert_array_equal(results.count[name], np.isfinite(leaf).sum(axis=0))
        np.testing.assert_allclose(results.mean[name], np.nanmean(leaf, axis=0))
        error = stats.sem(1.0 * leaf, nan_policy="omit")
        np.testing.assert_allclose(results.standard_error[name], error)


def test_an_infinite_number_does_not_select_the_others_in_its_array():
    def pair(key):
        x = jax.random.uniform(key)
        return jnp.array([x, jnp.where(x < 0.5, x, jnp.inf)])

    results = simulate.run(pair, 4000)
    np.testing.assert_allclose(results.mean, [0.5, 0.25], atol=0.02)
    assert results.count.tolist() == [4000, 4000 - results.failed]


def test_arms_coded_1_and_2_fail_and_do_not_pass_for_no_power():
    def trial(key):
        sample = simulate.paper_2013("I").sample(key, 20)
        test = inference.chi_square(inference.logrank(sample, 1 + jnp.arange(20) % 2))
        return simulate.rejects(test.p_value)

    with pytest.warns(jps.PresmoothWarning, match="9 of 9 replicates failed"):
        assert np.isnan(simulate.run(trial, 9).mean)


def test_a_chunk_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="a smaller chunk_size"):
        simulate.run(lambda key: jax.random.uniform(key, (1000,)).sum(), 10**8, chunk_size=10**8)


def test_a_checkpoint_compares_each_number_on_its_own_scale(tmp_path):
    def design(bandwidth):
        return lambda key: jnp.float32([1e-4 * bandwidth, 100]) * jax.random.uniform(key, (2,), "f")

    simulate.run(design(1), 40, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="belongs to another study"):
        simulate.run(design(2), 40, checkpoint=tmp_path)


def test_an_edit_hides_behind_no_heavy_tail_and_no_continuous_output(tmp_path):
    def run(folder, function):
        return simulate.run(
            lambda key: function(jax.random.uniform(key)), 40, checkpoint=tmp_path / folder
        )

    run("tail", lambda u: 1 / u**9)
    with pytest.raises(ValueError, match="belongs to another study"):
        run("tail", lambda u: 2 / u**9)
    run("power", lambda u: (u, simulate.rejects(u, 2e-4)))
    with pytest.warns(jps.PresmoothWarning, match="some outputs take too few values"):
        run("power", lambda u: (u, simulate.rejects(u, 1e-4)))


def test_a_users_file_is_not_written_over(tmp_path):
    np.savez(tmp_path / "values-0.npz", mine=1)
    with pytest.raises(ValueError, match="not a checkpoint"):
        simulate.run(jax.random.uniform, 9, keep=True, checkpoint=tmp_path)


@pytest.mark.parametrize("keep", [True, False])
def test_a_checkpoint_of_format_1_with_failures_and_limits_resumes(tmp_path, keep):
    shutil.copytree(cases.DATA / f"checkpoint-1-{'kept' if keep else 'tallied'}", tmp_path / "c")
    with pytest.warns(jps.PresmoothWarning) as given:
        resumed = simulate.run(recipe.replicate, 60, keep=keep, checkpoint=tmp_path / "c")
    assert any("out of every output" in str(one.message) for one in given) == (not keep)
    fresh = simulate.run(recipe.replicate, 60, keep=True)
    counted = keep | np.isfinite(fresh.values["root"]) | (np.arange(60) >= 40)
    assert resumed.mean["mean"].value == pytest.approx(fresh.values["mean"].value[counted].mean())
    assert (resumed.count["mean"].value, resumed.failed) == (counted.sum(), fresh.failed)
    assert simulate.run(recipe.replicate, 70, keep=keep, checkpoint=tmp_path / "c").replicates == 70


def test_a_study_in_which_all_fail_says_so():
    results = simulate.run(lambda key: jnp.nan * jax.random.uniform(key), 5)
    assert results.failed == 5
    assert np.isnan([results.mean, results.standard_error]).all()


def test_memory_does_not_grow_with_the_replicates():
    def peak(replicates):
        tracemalloc.start()
        simulate.run(lambda key: jax.random.uniform(key, (100,)), replicates)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(50_000) < 50_000 * 100 * 8 / 10


def test_the_errors_of_medians_and_ratios_match_their_spread():
    rng = np.random.default_rng(0)
    bottom = rng.exponential(1, (400, 500))
    top = bottom + rng.exponential(1, (400, 500))
    for estimates in (map(simulate.median, top), map(simulate.ratio_of_means, top, bottom)):
        values, errors, _ = np.transpose(list(estimates))
        assert errors.mean() == pytest.approx(values.std(), rel=0.12)


@contextlib.contextmanager
def hosts(count, job, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with contextlib.ExitStack() as stack:
        clusters = [(address, number) for number in range(count)] if count > 1 else [()]
        started = [stack.enter_context(start(job, folder, *cluster)) for cluster in clusters]
        for process in started:
            stack.callback(process.kill)
        yield started


@pytest.mark.slow
def test_three_devices_equal_one(tmp_path):
    with hosts(1, "everything", tmp_path) as (process,):
        expected, (devices, found, _) = everything(None), printed(process)
    assert devices == 3
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("job", ["everything", "unequal"])
def test_two_hosts_equal_one_device_and_neither_waits_for_the_other_in_vain(tmp_path, job):
    with hosts(2, job, tmp_path) as both:
        first, second = map(printed, both)
    for devices, found, _ in (first, second):
        assert devices == 4
        np.testing.assert_allclose(found, everything(None), rtol=1e-12)
    assert "Another host could not" in first[2][0]
    assert second[2][0] == 9
    assert "belongs to another study" in second[2][1]


def test_a_mesh_takes_gpus_on_several_nodes():
    @dataclasses.dataclass(frozen=True)
    class Gpu:
        id: int
        slice_index: int
        process_index: int = 0
        platform: str = "gpu"
        device_kind: str = "stand-in"

    assert simulate.make_mesh([Gpu(i, i // 2) for i in range(4)]).size == 4


@pytest.mark.parametrize(("count", "kills"), [(1, 2), (2, 2)])
@pytest.mark.slow
def test_a_study_that_is_killed_at_random_resumes_to_the_unbroken_result(tmp_path, count, kills):
    rng, options = np.random.default_rng(count), {"chunk_size": 50, "keep": True}
    for _ in range(kills):
        with hosts(count, "slowly", tmp_path) as started:
            assert all("started\n" in iter(process.stdout.readline, "") for process in started)
            with pytest.raises(ValueError, match="Another study is writing"):
                simulate.run(replicate, 10, checkpoint=tmp_path)
            time.sleep(rng.uniform(0.05, 0.3))
            rng.choice(started).kill()
    done = _checkpoint._read(tmp_path / "state.npz")[0]["done"]
    assert 0 < done < 10**6
    found = simulate.run(replicate, done + 500, checkpoint=tmp_path, **options)
    expected = simulate.run(replicate, done + 500, **options)
    jax.tree.map(np.testing.assert_array_equal, found.values, expected.values)
    assert found.failed == expected.failed
    np.testing.assert_allclose(found.mean["root"], expected.mean["root"], rtol=1e-12)
    np.testing.assert_allclose(
        found.standard_error["root"], expected.standard_error["root"], rtol=1e-12
    )


def test_a_resume_is_not_refused_over_rounding(tmp_path):
    def resumed(changed, by, **header):
        folder = tmp_path / str(changed)
        simulate.run(jax.random.normal, 50, checkpoint=folder)
        stored, arrays = _checkpoint._read(folder / "state.npz")
        arrays[0][:changed] += by
        _checkpoint._write(folder / "state.npz", stored | header, arrays)
        return simulate.run(jax.random.normal, 60, checkpoint=folder)

    # On a GPU the very same program can give other values.
    assert resumed(32, 1e-3).replicates == 60
    # After an upgrade, rounding may flip a choice in a replicate or two, but not in many.
    assert resumed(2, 1.0, digest="older").replicates == 60
    with pytest.raises(ValueError, match="other values"):
        resumed(3, 1.0, digest="older")


def test_rejections_that_mostly_agree_are_still_another_study(tmp_path):
    second = np.sort(simulate.run(jax.random.uniform, 32, keep=True).values)[1]
    simulate.run(lambda key: jax.random.uniform(key) < 0, 50, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other values"):
        simulate.run(lambda key: jax.random.uniform(key) < second, 50, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="too few values to show"):
        simulate.run(lambda key: jax.random.uniform(key) < 1e-9, 50, checkpoint=tmp_path)


@pytest.mark.filterwarnings("ignore:The function ignores its key")
def test_a_study_is_of_the_function_as_it_is_now_and_compiles_only_what_is_new(monkeypatch):
    compiled, compile_once = [], _replicates._lower
    monkeypatch.setattr(_replicates, "_lower", lambda *x: compiled.append(x) or compile_once(*x))
    now = types.SimpleNamespace(n=10, shift=0.0, data=np.zeros(3))

    @dataclasses.dataclass  # and so not hashable
    class Study:
        def __call__(self, key):
            inner = jax.lax.map(lambda x: jax.nn.relu(x) + now.shift, jnp.ones(now.n))
            return jnp.sum(inner) + jnp.sum(now.data)

    study = Study()
    assert [simulate.run(study, 5).mean, simulate.run(study, 999, seed=1).mean] == [10, 10]
    assert len(compiled) == 1
    now.n = 1000
    assert simulate.run(study, 5).mean == 1000
    now.shift = 1.0
    assert simulate.run(study, 5).mean == 2000
    now.data[1] = 7
    assert simulate.run(study, 5).mean == 2007


@pytest.mark.parametrize(
    "function",
    [
        lambda key: jax.random.normal(jax.random.key(0)),
        lambda key: np.random.default_rng(0).normal(),
        lambda key: jax.jit(lambda unused, x: x)(jax.random.normal(key), 1.0),
    ],
)
def test_a_function_that_ignores_its_key_gets_a_warning(function):
    with pytest.warns(jps.PresmoothWarning, match="ignores its key"):
        simulate.run(function, 9)


def test_a_certain_outcome_or_one_constant_output_gets_no_warning():
    assert simulate.run(lambda key: (jax.random.uniform(key) < 2, 0.5), 9).mean == (1, 0.5)


@pytest.mark.filterwarnings("ignore:The function ignores its key")
def test_callbacks_are_never_taken_for_one_another():
    def study(value):
        return lambda _: jax.pure_callback(lambda: np.float32(value), jax.ShapeDtypeStruct((), "f"))

    assert [simulate.run(study(value), 3).mean for value in (1, 2)] == [1, 2]


@pytest.mark.parametrize("generator", ["rbg", "unsafe_rbg"])
def test_replicates_are_those_of_a_plain_loop_with_any_generator(generator):
    with jax.default_prng_impl(generator):
        found = simulate.run(jax.random.normal, 6, chunk_size=4, vectorize=True, keep=True).values
        expected = [jax.random.normal(jax.random.fold_in(jax.random.key(0), i)) for i in range(6)]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_a_users_own_lapack_calls_are_neither_batched_nor_overlapped():
    def plan(function):
        study = _replicates.Replicates(
            lambda i, _: function(jax.random.key(i)), (), None, None, None
        )
        return study._layout.batch > 1, study._workers == _replicates._cores()

    def solve(key, shape=(9, 9)):
        return jnp.linalg.eigvalsh(jax.random.normal(key, shape))

    assert plan(solve) == (False, True)
    assert plan(lambda key: solve(key, (5, 9, 9))) == (False, _replicates._cores() == 1)
    model, arm = simulate.paper_2013("I"), jnp.arange(10) % 2
    assert plan(lambda key: inference.logrank(model.sample(key, 10), arm)) == (True, True)


def test_values_that_could_not_be_kept_are_refused_at_once():
    with pytest.raises(ValueError, match="keep=False"):
        simulate.run(lambda key: jax.random.normal(key, (10**4,)), 10**9, keep=True)


def test_a_checkpoint_of_format_1_is_resumed_and_extended(tmp_path):
    folder = shutil.copytree(cases.DATA / "checkpoint-1", tmp_path / "copy")
    found = simulate.run(replicate, 60, chunk_size=20, keep=True, checkpoint=folder)
    expected = simulate.run(replicate, 60, chunk_size=20, keep=True)
    assert found.failed == expected.failed
    np.testing.assert_allclose(found.values["draws"], expected.values["draws"], rtol=1e-12)
    np.testing.assert_allclose(
        found.standard_error["root"], expected.standard_error["root"], rtol=1e-12
    )
    assert (folder / "values-40.npz").exists()


OTHERS = {
    "its seed is 0, not 1": {"seed": 1},
    "its keep is": {"keep": True},
    "its output is": {"function": lambda key: jax.random.normal(key, (2,))},
    "first replicates gave other values": {"function": jax.random.uniform},
    "already holds 50": {"replicates": 10},
}


@pytest.mark.parametrize("cause", OTHERS)
def test_another_studys_folder_is_refused(tmp_path, cause):
    study = {"function": jax.random.normal, "replicates": 50, "checkpoint": tmp_path}
    simulate.run(**study)
    with pytest.raises(ValueError, match=cause):
        simulate.run(**study | OTHERS[cause])


def test_a_checkpoint_from_the_future_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(_checkpoint, "FORMAT", 99)
        simulate.run(jax.random.normal, 5, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="Upgrade jaxpresmooth"):
        simulate.run(jax.random.normal, 5, checkpoint=tmp_path)
