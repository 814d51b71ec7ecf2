"""Running a study: its limits and warnings, several devices and hosts, and being killed."""

import contextlib
import dataclasses
import json
import os
import socket
import subprocess
import sys
import time
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import inference, simulate
from jaxpresmooth.simulate import _checkpoint
from tests import cases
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


def test_memory_does_not_grow_with_the_replicates():
    def peak(replicates):
        tracemalloc.start()
        simulate.run(lambda key: jax.random.uniform(key, (100,)), replicates)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(50_000) < 50_000 * 100 * 8 / 10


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


def test_values_that_could_not_be_kept_are_refused_at_once():
    with pytest.raises(ValueError, match="keep=False"):
        simulate.run(lambda key: jax.random.normal(key, (10**4,)), 10**9, keep=True)
