"""What the data-frame layer compiles, its padded sizes, and the cache of programs."""

import os
import subprocess
import sys
import warnings
import zlib

import jax
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth.analysis import _host
from jaxpresmooth.analysis._host import padded_size
from tests import cases
from tests.compilations import compilations


def test_fifty_groups_of_different_sizes_share_their_compilations():
    groups = np.repeat(np.arange(50), 70 + np.arange(50))
    with compilations() as compiled:
        fits = jps.presmooth(
            *cases.lifetimes(0, len(groups)),
            by=groups,
            estimand="f",
            presmoothing="local_linear",
            bandwidth=(0.3, 0.4),
        )
        for points, fit in enumerate(fits.values(), 1):
            fit(np.ones(points))
    assert 1 <= len(compiled) <= 5


@pytest.mark.parametrize("options", [{}, {"estimand": "h"}, {"presmoothing": "none"}])
def test_an_ordinary_analysis_compiles_nothing(options):
    rows, arm = cases.lifetimes(0, 9001), np.arange(9001) % 2  # a size that no other test has
    with compilations() as compiled:
        fits = jps.presmooth(*rows, by=arm, **options)
        repr(fits), fits.to_frame(), fits.plot(), fits.quantile()
        fits.restricted_mean(0.5).difference(0, 1), jps.logrank(*rows, by=arm)
    assert compiled == []


@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
@pytest.mark.parametrize("options", [{}, {"estimand": "h"}, {"presmoothing": "none"}])
@pytest.mark.slow
def test_many_groups_are_batched_and_each_gets_what_it_would_alone(options):
    groups = np.repeat(np.arange(133), [*(np.arange(130) % 60 + 1), 90, 200, 1500])
    time, event = cases.lifetimes(1, len(groups))
    with compilations() as compiled:
        table = jps.presmooth(time, event, by=groups, **options).to_frame("pandas")
    assert 1 <= sum("fit_and" in name or "_limits" in name for name in compiled) <= 2
    for group in (0, 1, 30, 63, 64, 129, 131, 132):
        alone = jps.presmooth(time[groups == group], event[groups == group], **options)
        together = table[table.group == group].drop(columns="group")
        np.testing.assert_allclose(together, alone.to_frame("pandas"), rtol=1e-6, atol=1e-10)


@pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
@pytest.mark.parametrize("estimand", ["survival", "hazard", "density"])
def test_a_second_plug_in_fit_compiles_nothing_whatever_its_size(estimand):
    jps.presmooth(*cases.lifetimes(0, 90), estimand=estimand, bandwidth="plugin")
    with compilations() as compiled:
        for n in (31, 700, 5000):
            fit = jps.presmooth(*cases.lifetimes(0, n), estimand=estimand, bandwidth="plugin")
            repr(fit), fit.to_frame(), fit.table(0.5)
    assert compiled == []


def test_given_bandwidths_compile_nothing():
    with compilations() as compiled:
        for estimand, bandwidth in (("S", 0.2), ("H", 0.2), ("f", (0.2, 0.4)), ("h", (0.2, 0.4))):
            jps.presmooth(*cases.lifetimes(0, 333), estimand=estimand, bandwidth=bandwidth).plot()
    assert compiled == []


def test_our_programs_are_dropped_when_maps_run_short_and_the_users_stay(monkeypatch):
    theirs = jax.jit(lambda x: x + 1)

    def ours():
        return jps.presmooth(*cases.lifetimes(0), presmoothing="logistic").estimate

    with warnings.catch_warnings(action="ignore"):
        before, _ = ours(), theirs(1)
        monkeypatch.setattr(_host, "_count_maps", iter([50_000, 1000]).__next__)
        _host.drop_programs_if_many()
        monkeypatch.undo()
        with compilations() as compiled:
            theirs(1)
            assert compiled == []
            np.testing.assert_array_equal(ours(), before)
    assert compiled


def test_padding_wastes_little_when_it_matters():
    assert [padded_size(n) for n in (0, 1, 64, 65, 8192)] == [64, 64, 64, 128, 8192]
    assert all(n <= padded_size(n) <= 1.25 * n for n in (8193, 10**5, 2**20 + 1, 10**7))


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.slow
def test_ctrl_c_stops_a_long_bootstrap_and_the_cache_is_filled(tmp_path):
    script = f"""
import os, signal, threading
import jaxpresmooth as jps
from jaxpresmooth.core import _table_resampling
signal.signal(signal.SIGINT, signal.default_int_handler)
jps.presmooth([1, 2], bandwidth=0)
jps.use_compilation_cache({str(tmp_path)!r})
def chunks(numbers, *_, **__):
    for number in numbers:
        if number == 1:
            threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
        print(number, flush=True)
        yield number
_table_resampling.progress = chunks
control = jps.Control(resamples=10**7, pilots=jps.Pilots(10.0))
jps.presmooth(range(50), bandwidth="bootstrap", control=control)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=cases.DATA.parents[1]
    )
    assert "KeyboardInterrupt" in done.stderr
    assert int(done.stdout.split()[-1]) < 5000  # of 10,000 chunks
    assert any("draw_chunk" in path.name for path in tmp_path.iterdir())


def test_a_cache_entry_that_was_cut_short_is_removed_and_the_users_files_stay(tmp_path):
    whole, ending = zlib.compress(bytes(range(256)) * 9), f"-{'0f' * 32}-cache"
    for name, entry in {"whole": whole, "cut": whole[:-9], "empty": b""}.items():
        (tmp_path / f"jit_{name}{ending}").write_bytes(entry)
    files, folders = {"notes.txt", "results-cache", "a-0f-cache"}, {"pip-cache", f"a{ending}"}
    for name in files:
        (tmp_path / name).write_text("mine")
    for name in folders:
        (tmp_path / name).mkdir()
    _host._remove_damaged_entries(tmp_path)
    left = {path.name for path in tmp_path.glob("[!.]*")}
    assert left == {f"jit_whole{ending}", *files, *folders}


def test_a_relative_cache_folder_does_not_move_with_the_working_directory(tmp_path, monkeypatch):
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.chdir(tmp_path)
    jps.use_compilation_cache("cache")
    assert settings["jax_compilation_cache_dir"] == str(tmp_path / "cache")


@pytest.mark.parametrize("options", [{}, {"bandwidth": 0.2}, {"bandwidth": "plugin"}])
def test_a_fit_of_plain_numbers_works_inside_jit(options):
    def limit():
        return jps.presmooth(*cases.lifetimes(0), **options).interval(0.5)[0]

    assert jax.jit(lambda x: x * limit())(2.0) == pytest.approx(2 * limit())
