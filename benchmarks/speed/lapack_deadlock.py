"""Why this package never gives LAPACK a batch of matrices on a CPU.

jaxlib splits a large enough batch among the threads of XLA's pool, and the thread that split it
waits for them. That thread is itself one of the pool. With a device for each core, every thread can
be waiting at once, and the process then hangs for ever. One matrix at a time is never split.

Each form runs in a process of its own, which is stopped if it hangs.

Usage: python -m benchmarks.speed.lapack_deadlock
"""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp

from benchmarks._harness import ROOT, module_command
from jaxpresmooth import simulate
from jaxpresmooth._numerics._minimise import eigh

FORMS = {"jnp.linalg.eigh": jnp.linalg.eigh, "ours": eigh}
PATIENCE = 30


def study(form: str) -> None:
    """Decompose batches of 9 × 9 matrices, the size of a Weibull mixture's Hessian."""
    jax.config.update("jax_num_cpu_devices", os.cpu_count())

    def replicate(key: jax.Array) -> jax.Array:
        matrix = jax.random.normal(key, (9, 9))
        return FORMS[form](matrix + matrix.T)[0]

    simulate.run(replicate, 100_000, chunk_size=512, vectorize=True, mesh=simulate.make_mesh())


def outcome(form: str) -> str:
    """Whether the study with this form of `eigh` finishes, in a fresh process."""
    try:
        subprocess.run(module_command(__spec__.name, form), cwd=ROOT, check=True, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return f"still running after {PATIENCE} s"
    return "finished"


if __name__ == "__main__":
    if sys.argv[1:]:
        study(sys.argv[1])
    else:
        for form in FORMS:
            print(f"{form}: {outcome(form)}")
