"""Progress bars and notices show only to someone who is watching long work."""

import functools
import io
import sys
import time

import pytest

from jaxpresmooth import _progress
from jaxpresmooth.analysis import _host
from jaxpresmooth.core._table_resampling import sum_over_chunks

pytestmark = pytest.mark.x64_off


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
        add = functools.partial(lambda chunk, total, **_: chunk + total, resamples=4000)
        assert sum_over_chunks(add, 0, 1, None) == 6
    assert ("Resampling" in screen.getvalue()) == expected


@pytest.mark.parametrize(
    ("terminal", "show", "quiet", "expected"),
    [(True, True, 0, 1), (False, True, 0, 0), (True, False, 0, 0), (True, True, 60, 0)],
)
def test_a_long_wait_is_explained_on_a_terminal(monkeypatch, terminal, show, quiet, expected):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", quiet)
    with _progress.showing_progress(show), _host.compiled_work("Waiting"):
        for _ in range(3000 if expected else 5):
            time.sleep(0 if screen.getvalue() else 0.01)
    assert screen.getvalue().count("Waiting") == expected
