"""XLA's GPU compiler builds a card's jobs for an H100, in batches that the package chooses for it.

No GPU is needed, and nothing is run. To see each job's figures:

    pip install ".[test,gpu-compiler]"
    JAX_PLATFORMS=cpu python -m pytest -m gpu_compiler -rP
"""

import functools
import re
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import topologies
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from jaxpresmooth import bandwidths, core, inference, simulate
from jaxpresmooth._numerics import _replicates
from jaxpresmooth._numerics._devices import only_form, with_memory

pytestmark = pytest.mark.gpu_compiler

KB, MB = 10**3, 10**6
MOST_LOCAL = 4 * KB
# JAX takes three quarters of the card's 80 GB.
MEMORY = 60 * 2**30
H100 = """
    platform_name: "CUDA"  device_description_str: "NVIDIA H100 80GB HBM3"
    runtime_version { major: 13 }  dnn_version_info { major: 9 minor: 12 }
    gpu_device_info {
      cuda_compute_capability { major: 9 }  core_count: 132  fpus_per_core: 128
      clock_rate_ghz: 1.98  memory_bandwidth: 3352320000000
      device_memory_size: 84929347584  l2_cache_size: 52428800
      threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
      block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
      registers_per_block_limit: 65536  registers_per_core_limit: 65536
      shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448
      shared_memory_per_core: 233472
    }"""
MODEL, AT, MANY = simulate.paper_2013("I"), np.linspace(0.5, 1, 50), 10**6


def configure(settings):
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # JAX decides at its first compilation whether to use the cache.


@pytest.fixture(autouse=True)
def as_on_a_card():
    """Float32 and full optimisation. A program from the cache would leave no PTX to read."""
    settings = {"jax_disable_most_optimizations": False, "jax_enable_compilation_cache": False}
    before = {name: jax.config.values[name] for name in settings}
    configure(settings)
    with jax.enable_x64(False), only_form("accelerator"), with_memory(MEMORY):
        yield
    configure(before)


@functools.cache
def card():
    jax.devices()  # which loads the plug-in
    return topologies.get_topology_desc("h100", "cuda", target_config=H100, topology="1x1x1")


def on_the_card(arrays):
    place = jax.sharding.make_single_device_sharding(card().devices[0])
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arrays)


class LoweredError(Exception):
    """Stops the runner before it runs, and carries its program and its batch."""


def by_the_runner(call):
    """The program that a top-level call would run, and how many replicates it takes at once."""
    lower = _replicates._lower

    def for_the_card(function, arguments, layout, mesh):
        raise LoweredError(lower(function, on_the_card(arguments), layout, mesh), layout.batch)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(LoweredError) as stopped:  # noqa: PT012
        patch.setattr(_replicates, "_lower", for_the_card)
        call()
    return stopped.value.args


def under_jit(function, *arguments, replicates=1):
    return jax.jit(function).lower(*on_the_card(arguments)), replicates


def sample_of(rows):
    return MODEL.sample(jax.random.key(0), rows)


def kaplan_meier(rows):
    return core.survival(rows, AT)


def presmoothed(rows):
    return core.survival(core.smooth_events(rows, 0.2), AT)


def hazard(rows):
    return core.hazard(core.smooth_events(rows, 0.2), AT, 0.2)


def bootstrap(statistic, rows=1200, **options):
    key, sample = jax.random.key(1), sample_of(rows)
    return by_the_runner(
        lambda: inference.bootstrap(key, statistic, sample, resamples=MANY, **options)
    )


def jitted_bootstrap(statistic):
    def call(key, sample):
        return inference.bootstrap(key, statistic, sample, resamples=10_000).standard_error

    return under_jit(call, jax.random.key(1), sample_of(1000))


def study(method):
    return by_the_runner(lambda: simulate.run(lambda key: method(MODEL.sample(key, 150), AT), MANY))


def selector(estimand, samples, rows):
    def choose(key, time, event):
        return bandwidths.bootstrap(key, core.make_sample(time, event), estimand).presmoothing

    keys, column = jax.random.split(jax.random.key(0), samples), np.ones((samples, rows), "f")
    return under_jit(jax.vmap(choose), keys, column, column, replicates=samples)


def trial():
    control = simulate.weibull(1.0, scale=12.0)

    def replicate(key):
        found = simulate.trial(
            key, (control, control.with_hazard_ratio(0.7)), 300, accrual=24.0, events=200
        )
        return inference.z_score(inference.logrank(found.sample, found.arm))

    return by_the_runner(lambda: simulate.run(replicate, MANY))


def cox_gradient():
    def loss(coefficients, x, time, event):
        return -inference.partial_likelihood(core.make_sample(time, event), x @ coefficients)

    column = np.ones(MANY, "f")
    x = jax.ShapeDtypeStruct((MANY, 20), "f")
    return under_jit(jax.grad(loss), column[:20], x, column, column, replicates=MANY)


def cox_resample():
    key = jax.random.key(1)
    sample, x = core.in_time_order(sample_of(1000), jax.random.normal(key, (1000, 5)))

    def coefficients(rows, x):
        return inference.cox(rows, x).coefficients

    return by_the_runner(lambda: inference.bootstrap(key, coefficients, sample, x, resamples=MANY))


def multi_state():
    time, event = MODEL.draw(jax.random.key(0), 1000)
    source = jnp.arange(1000) % 2

    def curves(rows, states):
        estimator = core.Estimator(presmoothing=0.2)
        return inference.transition_probabilities(estimator, rows, *states, AT, states=3)

    sample, states = (
        core.make_sample(time, event, entry=time * source.astype("f") / 2),
        (source, source + 1),
    )
    return by_the_runner(
        lambda: inference.bootstrap(jax.random.key(1), curves, sample, states, resamples=MANY)
    )


# Each job, its budget of scratch memory for a replicate, and how many of its loops may wait for the
# host. One is over the batches or the drawn subjects, and any others are a selector's searches.
JOBS = {
    "Kaplan-Meier resample": (lambda: bootstrap(kaplan_meier), 40 * KB, 1),
    "whole Kaplan-Meier bootstrap under jit": (lambda: jitted_bootstrap(kaplan_meier), 200 * MB, 1),
    "presmoothed resample": (lambda: bootstrap(presmoothed), 100 * KB, 1),
    "whole presmoothed bootstrap under jit": (lambda: jitted_bootstrap(presmoothed), 200 * MB, 1),
    "redrawn events": (lambda: bootstrap(presmoothed, scheme="presmoothed"), 100 * KB, 1),
    "multipliers": (lambda: bootstrap(presmoothed, scheme="multiplier"), 100 * KB, 1),
    # Jittered resamples have times of their own, and so share no tiles.
    "jittered times": (lambda: bootstrap(presmoothed, scheme="smoothed"), 300 * KB, 1),
    "hazard resample": (lambda: bootstrap(hazard), 100 * KB, 1),
    "resample of a Cox fit": (cox_resample, 300 * KB, 4),
    "multi-state resample": (multi_state, 750 * KB, 1),
    "study of Kaplan-Meier": (lambda: study(core.survival), 10 * KB, 1),
    "study of the plug-in S": (lambda: study(bandwidths.plugin_estimator()), 1500 * KB, 6),
    "study of the plug-in hazard": (lambda: study(bandwidths.plugin_estimator("h")), 3 * MB, 6),
    "study of the default S": (lambda: study(bandwidths.default_estimator()), 400 * KB, 1),
    "study of the default hazard": (lambda: study(bandwidths.default_estimator("h")), 2 * MB, 1),
    "bootstrap selector of S": (lambda: selector("S", 200, 200), 100 * MB, 1),
    "bootstrap selector of a hazard": (lambda: selector("h", 200, 200), 25 * MB, 3),
    "trial": (trial, 25 * KB, 1),
    "gradient of the Cox loss, for each row": (cox_gradient, 1 * KB, 0),
}


class Program(NamedTuple):
    local: int  # bytes for each thread, in the kernel that has the most
    scratch: int
    kernels: int
    waiting_loops: int  # whose length is not known, so that each step reports to the host
    scatters: int


def compiled(lowered, folder):
    dump = {"xla_dump_to": str(folder), "xla_dump_emitter_re": "ptx"}
    found = lowered.compile({**dump, "xla_disable_hlo_passes": ""})
    text, ptx = found.as_text(), "".join(path.read_text() for path in folder.glob("*.ptx"))
    assert ".entry" in ptx
    loops = [line for line in text.splitlines() if " while(" in line]
    return Program(
        local=max(map(int, re.findall(r"__local_depot\d+\[(\d+)\]", ptx)), default=0),
        scratch=found.memory_analysis().temp_size_in_bytes,
        kernels=text.count(" fusion("),
        waiting_loops=sum("known_trip_count" not in line for line in loops),
        scatters=text.count(" scatter("),
    )


@pytest.mark.parametrize("name", JOBS)
def test_a_job_keeps_to_its_budgets(name, tmp_path):
    job, budget, waiting_loops = JOBS[name]
    lowered, batch = job()
    program = compiled(lowered, tmp_path)
    print(f"{name}: {batch:,} at once, {program.scratch / batch:,.0f} bytes each; {program}")
    assert program.local <= MOST_LOCAL
    assert program.scratch <= min(batch * budget, MEMORY)
    assert program.waiting_loops <= waiting_loops


@pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="JAX 0.12 mends this scatter")
def test_a_sorted_scatter_under_vmap_would_be_seen(tmp_path):
    def totals(values, index):
        return jax.ops.segment_sum(values, index, 1000, indices_are_sorted=True)

    batched = jax.vmap(totals, (0, None))
    lowered, _ = under_jit(batched, np.ones((10_000, 1000), "f"), np.arange(1000, dtype="i"))
    assert compiled(lowered, tmp_path).local > MOST_LOCAL
