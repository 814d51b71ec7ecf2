"""Counting what XLA compiles."""

import contextlib
from unittest import mock

import jax

from jaxpresmooth.analysis import _host


@contextlib.contextmanager
def compilations():
    """A list that gains the name of each program that XLA compiles within the block."""
    compiled = []

    def count(event, _, **details):
        compiled.extend([details.get("fun_name")] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        # Earlier tests may have filled the process, whose programs would then be dropped midway.
        with mock.patch.object(_host, "_count_maps", int):
            yield compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
