"""Compilations, limits, progress and the cache."""

import functools
import io
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import _progress
from jaxpresmooth._numerics import sum_over_chunks
from jaxpresmooth.analysis._device import padded_size
from tests import cases


def test_fifty_groups_of_different_sizes_share_their_compilations():
    compiled = []

    def count(event, _, **details):
        compiled.extend([details.get("fun_name")] * event.endswith("backend_compile_duration"))

    groups = np.repeat(np.arange(50), 70 + np.arange(50))
    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        fits = jps.presmooth(
            *cases.lifetimes(0, len(groups)),
            by=groups,
            estimand="f",
            kernel="triweight",
            bandwidth=(0.3, 0.4),
        )
        for points, fit in enumerate(fits.values(), 1):
            fit(np.ones(points))
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert 1 <= len(compiled) <= 5


def test_padding_wastes_little_when_it_matters():
    assert [padded_size(n) for n in (0, 1, 64, 65, 8192)] == [64, 64, 64, 128, 8192]
    assert all(n <= padded_size(n) <= 1.25 * n for n in (8193, 10**5, 2**20 + 1, 10**7))


@pytest.mark.parametrize(
    ("estimand", "selector", "settings"),
    [
        ("S", "bootstrap", {"resamples": 10**12}),
        (
            "h",
            "bootstrap",
            dict.fromkeys(("presmoothing_grid", "smoothing_grid"), np.arange(1, 10**6)),
        ),
        ("h", "plugin", {"integration_points": 10**12}),
    ],
)
def test_an_absurd_job_is_refused_with_its_limit(estimand, selector, settings):
    with pytest.raises(ValueError, match=r"limit (of|is) \d"):
        jps.presmooth(
            *cases.lifetimes(0),
            estimand=estimand,
            bandwidth=selector,
            control=jps.Control(**settings),
        )


@pytest.mark.parametrize(
    ("terminal", "show", "quiet", "expected"),
    [
        (True, True, 0, True),
        (False, True, 0, False),
        (True, False, 0, False),
        (True, True, 60, False),
    ],
)
def test_a_bar_shows_only_on_a_terminal_for_long_work(monkeypatch, terminal, show, quiet, expected):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", quiet)
    with _progress.showing_progress(show):
        assert sum_over_chunks(4, functools.partial(int.__add__), 0, None) == 6
    assert ("Resampling" in screen.getvalue()) == expected


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_long_bootstrap_and_the_cache_is_filled(tmp_path):
    script = f"""
import os, signal, threading
import jaxpresmooth as jps
from jaxpresmooth._numerics import _chunks
signal.signal(signal.SIGINT, signal.default_int_handler)
jps.presmooth([1, 2], bandwidth=0)
jps.use_compilation_cache({str(tmp_path)!r})
def chunks(numbers, *_, **__):
    for number in numbers:
        if number == 1:
            threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        print(number, flush=True)
        yield number
_chunks.progress = chunks
control = jps.Control(resamples=10**7, pilots=jps.Pilots(10.0))
jps.presmooth(range(50), bandwidth="bootstrap", control=control)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=cases.DATA.parents[1]
    )
    assert "KeyboardInterrupt" in done.stderr
    assert int(done.stdout.split()[-1]) < 5000  # of 10,000 chunks
    assert any("draw_chunk" in path.name for path in tmp_path.iterdir())
