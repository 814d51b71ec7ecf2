import json
import os
import shutil
import socket
import subprocess
import sys
import time
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxpresmooth import simulate
from jaxpresmooth.simulate import _checkpoint
from tests import cases
from tests.simulate.study import everything, replicate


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


def assert_same(found, expected):
    assert (found.replicates, found.failed) == (expected.replicates, expected.failed)
    for name in ("mean", "standard_error", "values"):
        jax.tree.map(np.testing.assert_array_equal, getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(("chunk_size", "vectorize"), [(1, True), (7, False), (256, True)])
def test_summaries_are_those_of_the_successful_replicates_in_any_chunks(chunk_size, vectorize):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(3), jnp.arange(100))
    values = jax.tree.map(np.asarray, jax.vmap(replicate)(keys))
    succeeded = np.isfinite(values["root"])
    results = simulate.run(
        replicate, 100, seed=3, chunk_size=chunk_size, vectorize=vectorize, keep=True
    )
    assert 0 < results.failed == 100 - succeeded.sum()
    for name, leaf in values.items():
        np.testing.assert_allclose(results.values[name], leaf, rtol=1e-13)
        np.testing.assert_allclose(results.mean[name], leaf[succeeded].mean(axis=0))
        np.testing.assert_allclose(results.standard_error[name], stats.sem(1.0 * leaf[succeeded]))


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


def test_three_devices_equal_one(tmp_path):
    process = start("devices", tmp_path)
    expected, (devices, found) = everything(None), printed(process)
    assert devices == 3
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_two_hosts_equal_one_device(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    hosts = [start(number, tmp_path, address) for number in range(2)]
    try:
        for devices, found in map(printed, hosts):
            assert devices == 4
            np.testing.assert_allclose(found, everything(None), rtol=1e-12)
    finally:
        for host in hosts:
            host.kill()


def test_a_killed_study_resumes_to_the_unbroken_result(tmp_path):
    with start("slowly", tmp_path) as process:
        while len(list(tmp_path.glob("values-*"))) < 2 and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert 0 < _checkpoint._read(tmp_path / "state.npz")[0]["done"] < 100_000
    options = {"chunk_size": 50, "keep": True}
    assert_same(
        simulate.run(replicate, 100_000, checkpoint=tmp_path, **options),
        simulate.run(replicate, 100_000, **options),
    )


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


@pytest.mark.parametrize(
    ("name", "cause"), [("notes.txt", "holds other files"), ("state.npz", "damaged")]
)
def test_a_folder_with_something_else_is_refused(tmp_path, name, cause):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=cause):
        simulate.run(jax.random.normal, 5, checkpoint=tmp_path)


def test_a_checkpoint_from_the_future_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(_checkpoint, "FORMAT", 99)
        simulate.run(jax.random.normal, 5, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="Upgrade jaxpresmooth"):
        simulate.run(jax.random.normal, 5, checkpoint=tmp_path)
