"""Every benchmark imports and is in the index. Under the marker, each runs at a tiny size.

The runs see neither R nor any peer, so that they are the same on every machine.
"""

import ast
import contextlib
import importlib
import io
import os
import pathlib
import re
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from benchmarks import _harness
from jaxpresmooth._numerics._devices import only_form
from jaxpresmooth.simulate import _run

FOLDER = _harness.ROOT / "benchmarks"
MODULES = sorted(f"{path.parent.name}.{path.stem}" for path in FOLDER.glob("*/*.py"))
SCRIPTS = [name for name in MODULES if "._" not in name]
PEERS = "SurvSet", "greenwood", "lifelines", "polars_ds", "survival", "survivalgpu", "torchsurv"
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")

IMPORT_ALL = f"""
import importlib, os, runpy, sys, warnings
import jax, jax.scipy.stats, pandas, scipy.signal, scipy.stats, jaxpresmooth
sys.modules.update(dict.fromkeys({PEERS}))

def settings():
    return dict(jax.config.values), list(warnings.filters), list(sys.path), dict(os.environ)

before = settings()
for name in {MODULES}:
    importlib.import_module("benchmarks." + name)
assert settings() == before and "torch" not in sys.modules
sys.path.insert(0, {str(FOLDER)!r})
runpy.run_path({str(FOLDER / "check_gpu.py")!r})
"""


def test_every_module_imports_without_peers_and_does_nothing(tmp_path):
    variables = os.environ | {"PYTHONPATH": str(_harness.ROOT), "PATH": ""}
    command = [sys.executable, "-c", IMPORT_ALL]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout == ""
    assert not list(tmp_path.iterdir())


def test_the_index_lists_every_script_and_its_links_lead_somewhere():
    links = set(re.findall(r"\]\(([^)#]+)", (FOLDER / "README.md").read_text("utf-8")))
    scripts = {path.relative_to(FOLDER).as_posix() for path in FOLDER.rglob("[!_]*.py")}
    assert scripts - links == set()
    assert [link for link in links if not (FOLDER / link).exists()] == []


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_scripts_usage_names_its_own_module(name):
    text = (FOLDER / f"{name.replace('.', '/')}.py").read_text("utf-8")
    assert set(re.findall(r"python -m benchmarks\.([\w.]+)", text)) == {name}


class Only(tuple):
    """In place of a constant's new value: keep only these of its keys, or of its positions."""

    def __new__(cls, *keys):
        return super().__new__(cls, keys)

    def of(self, whole):
        return {k: whole[k] for k in self} if isinstance(whole, dict) else [whole[k] for k in self]


def output_in_process(module, *arguments):
    """What `python -m` would print, with the module's constants as the test has set them."""
    found = importlib.import_module(module)
    guard = ast.parse(pathlib.Path(found.__file__).read_text("utf-8")).body[-1]
    assert ast.unparse(guard.test) == "__name__ == '__main__'"
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as text:
        patch.setattr(sys, "argv", [module, *map(str, arguments)])
        exec(compile(ast.Module(guard.body, []), found.__file__, "exec"), dict(vars(found)))
    return text.getvalue()


def tables(text):
    """The rows of cells of each Markdown table. Each is as wide as its header, and has no NaN."""
    found = []
    for block in re.findall(r"(?:^\|.*\n)+", text, re.M):
        header, _, *rows = (line[1:-1].split("|") for line in block.splitlines())
        assert {len(row) for row in rows} == {len(header)}, block
        assert not re.search(r"\bnan\b", block), block
        found.append([[cell.strip() for cell in row] for row in rows])
    return found


@pytest.fixture
def as_a_user(monkeypatch):
    """JAX's default settings, on all threads, and a machine without R or peers."""
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    for peer in PEERS:
        monkeypatch.setitem(sys.modules, peer, None)
    monkeypatch.setattr(_harness, "MOST_WARM_CALLS", 1)
    usual = {"jax_numpy_dtype_promotion": "standard", "jax_numpy_rank_promotion": "allow"}
    strict = {name: jax.config.values[name] for name in usual}
    for setting in usual.items():
        jax.config.update(*setting)
    with jax.enable_x64(False), only_form(None):
        yield
    for setting in strict.items():
        jax.config.update(*setting)


def benchmark(test):
    """Mark a test that runs a script. Samples this tiny give warnings that real runs do not."""
    quiet = pytest.mark.filterwarnings("ignore::jaxpresmooth.PresmoothWarning")
    return pytest.mark.benchmarks(pytest.mark.usefixtures("as_a_user")(quiet(test)))


@pytest.fixture
def run(monkeypatch):
    """A command line's output, with some constants replaced. Its child modules run here too."""

    def output(command, **constants):
        name, *arguments = f"benchmarks.{command}".split()
        module = importlib.import_module(name)
        if hasattr(module, "module_output"):
            monkeypatch.setattr(module, "module_output", output_in_process)
        for constant, value in constants.items():
            new = value.of(getattr(module, constant)) if isinstance(value, Only) else value
            monkeypatch.setattr(module, constant, new)
        return output_in_process(name, *arguments)

    return output


def tiny(command, rows, **constants):
    """A command line, the number of rows in each table that it prints, and its new constants."""
    return pytest.param(command, rows, constants, id=command)


def a_cohort(_):
    """Stands in for a data set of survset."""
    return importlib.import_module("benchmarks.accuracy._cohorts").models()["Billing day"]


COHORTS = {"cohort": a_cohort, "cohort_names": list, "DEVELOPMENT": ["any"]}
# Where a script cannot go on without R, lifelines or survset, a stand-in gives their part. Nothing
# here runs R's code or a peer's. Nor do these sections run, which only time whole processes:
# `job` and `alloauto` of against_survpresmooth, and `fresh` of bandwidth_selectors. Nor do that
# script's `--plot`, which needs ten million rows, and the cohorts of predictions, from survset.
RUNS = [
    tiny("papers.tables_missing 2", [2, 2, 1], PRINTED=Only((2, 0.20, 0.35))),
    tiny(
        "papers.table_2013 3 4 4",
        [2],
        MODELS=["I"],
        SIZES=[30],
        PRINTED={"Λ": [[1.0]], "λ": [[1.0]]},
    ),
    tiny("papers.table_2003 3", [1], SIZES=[30], PRINTED={2: [1.0]}),
    tiny("papers.plugin_against_r II", [1], REPLICATES=3, run_r=lambda *_, **__: np.full(15, 0.1)),
    tiny(
        "accuracy.adjustment 2",
        [16],
        POPULATION=1000,
        DESIGNS=Only("Confounded"),
        ProcessPoolExecutor=lambda mp_context: ThreadPoolExecutor(1),
    ),
    tiny(
        "accuracy.binning",
        [1, 1],
        MODELS=Only("Model I"),
        RESAMPLES=4,
        BINNING_ROWS=60,
        FLOAT32_ROWS=60,
    ),
    tiny(
        "accuracy.bootstrap",
        [3, 3, 1],
        COVERAGE_MODELS=["I"],
        POPULATION=500,
        SAMPLES=2,
        HAZARD_MODELS=["I"],
        SAMPLES_FOR_TRUTH=3,
        SAMPLES_TO_RESAMPLE=1,
    ),
    tiny("accuracy.clusters 2", [1], DESIGNS=Only(0)),
    tiny("accuracy.cohorts survival", [2], SIZES=[60], SAMPLES=2, BATCH=2, models=dict, **COHORTS),
    tiny(
        "accuracy.cohorts hazard",
        [2],
        HAZARD_SAMPLES=2,
        peer_curves=lambda package, call, time, event, at: np.ones((len(time), len(at))),
        **COHORTS,
    ),
    tiny("accuracy.coverage intervals default 2", [1], MODELS=Only("Like pbc"), SIZES=[60]),
    tiny(
        "accuracy.coverage bands plugin 2",
        [1],
        MODELS=Only("I"),
        SIZES=[60],
        ESTIMANDS=Only("survival"),
    ),
    tiny("accuracy.coverage few 2", [3]),
    tiny(
        "accuracy.entry_covariate_causes 2",
        [3],
        SIZES=[60],
        CASES=Only("Late entry, bumpy hazard", "Covariate, wavy effect", "Incidence, humped cause"),
    ),
    tiny("accuracy.fit_checks 1", [2], MODELS=Only("2003, 1")),
    tiny("accuracy.hazard_ratios 2", [2], TRIALS=Only(0, -1)),
    tiny("accuracy.jackknife", [1], PAPER=Only("I"), N=40, SAMPLES=2, ESTIMANDS=["survival"]),
    tiny("accuracy.logrank 2", [9], SIZES=[50]),
    tiny(
        "accuracy.mise",
        [6, 6],
        REPLICATES={150: 2},
        SET_A=Only("I"),
        SET_B=Only("Wave"),
        SET_C=Only("Gamma"),
    ),
    tiny("accuracy.multi_state 1", [3], MODELS=["Frailty"], POPULATION=500),
    tiny("accuracy.own_presmoothers", [2, 2], PAPER=Only("I"), REPLICATES=2),
    tiny("accuracy.predictions 2", [6]),
    tiny("accuracy.sharp_hazards", [3], SAMPLES=1),
    tiny("accuracy.sizer", [3], SIZES=[60], REPLICATES=2),
    tiny(
        "speed.against_survpresmooth groups later logrank",
        [5],
        GROUPS=2,
        LATER_ROWS=[50],
        LOGRANK_ROWS=1000,
        run_r=lambda *_, **__: [1.0],
    ),
    tiny("speed.awkward_inputs", [6], PAIRS=100, GROUPS=4, STATES=3),
    tiny("speed.bootstrap", [6, 1, 1, 2], ROWS=50, RESAMPLES=100, COST_ROWS=[50], LARGE_ROWS=50),
    tiny("speed.clusters", [3], N=2000),
    tiny("speed.cox", [2, 2], ROWS=60, RESAMPLES=4),
    tiny("speed.entry_and_causes 200", [4]),
    tiny("speed.gradients", [1, 2], ROWS=100, METHODS=Only("Plug-in"), ESTIMANDS=["survival"]),
    tiny("speed.missing_events", [1], N=100, SELECTORS=["eisb"]),
    tiny("speed.multi_state", [1], SIZES=[200]),
    tiny("speed.pseudo_values", [2], N=200),
    tiny("speed.sizer", [1], N=200, lifelines_seconds=lambda time, event: 1.0),
]
# The scripts that need more than a line of `RUNS`, and have a test of their own below.
OWN_TESTS = {
    "speed.against_python_peers",
    "speed.bandwidth_selectors",
    "speed.lapack_deadlock",
    "speed.memory_guards",
    "speed.monte_carlo",
    "speed.serial_steps",
    "speed.study_compiling",
}


def test_every_script_has_a_tiny_run():
    assert {case.id.split()[0] for case in RUNS} | OWN_TESTS == set(SCRIPTS)


@pytest.fixture
def check_gpu(monkeypatch):
    """The names of check_gpu.py, which is run by its path and so imports from its own folder."""
    monkeypatch.syspath_prepend(FOLDER)
    return runpy.run_path(str(FOLDER / "check_gpu.py"))


@benchmark
def test_check_gpu_starts_a_process_and_each_of_its_checks_gives_numbers(check_gpu):
    assert check_gpu["apart"]("platform", "cpu", deadline=None)[0] == "cpu"
    for name in check_gpu["CHECKS"]:
        found = check_gpu["work"](name, "stand-in", "float32")
        assert check_gpu["checked"](lambda *_, x=found: x, "stand-in", name, "float32") == "0e+00"


@benchmark
def test_check_gpu_times_each_use(check_gpu):
    check_gpu["SHARES"]["stand-in"] = 1e-4
    for name in check_gpu["USES"]:
        found = check_gpu["work"](name, "stand-in", "float32")
        assert all(check_gpu["timed"](lambda *_, x=found: x, "stand-in", name)), name


@benchmark
@pytest.mark.parametrize(("command", "rows", "constants"), RUNS)
def test_a_script_prints_its_tables(run, command, rows, constants):
    found = tables(run(command, **constants))
    assert [len(table) for table in found] == rows
    for row in (row for table in found for row in table):
        assert re.search(r"\d", " ".join(row[1:])), row


@benchmark
@needs_linux
def test_against_python_peers_times_our_tools_alone(run):
    text = run(
        "speed.against_python_peers",
        TRIAL_SIZES={"tour": [90]},
        FRESH_RUNS=1,
        TABLE_SIZES={"large": (200, 1), "groups": (200, 2)},
        ESTIMANDS=["survival"],
        ANALYSES=2,
    )
    assert [len(table) for table in tables(text)] == [1, 2, 2, 2, 2, 1, 1]


@benchmark
def test_bandwidth_selectors_times_numpy_where_r_is_missing(run, monkeypatch):
    jobs = {"ALLOAUTO_JOBS": [("bootstrap", "S"), ("plugin", "h")]}
    jobs["MEDIUM_JOBS"] = [("plugin", "h", 100)]
    for name, value in (jobs | {"lifelines_seconds": lambda time, event: 1.0}).items():
        monkeypatch.setattr(f"benchmarks.speed._selector_jobs.{name}", value)
    text = run("speed.bandwidth_selectors small medium large", LARGE_ROWS=100, **jobs)
    small, medium, large, larger = tables(text)
    assert "against plain NumPy" in text
    assert [len(small), len(large), len(larger)] == [4, 4, 4]
    assert medium[0][:2] == ["Plug-in hazard, n = 100", "not run"]


@benchmark
def test_our_eigh_finishes_where_a_batch_could_deadlock(run):
    assert run("speed.lapack_deadlock", FORMS=Only("ours"), PATIENCE=300) == "ours: finished\n"


@benchmark
@needs_linux
def test_each_job_of_memory_guards_reaches_a_guard(run):
    # A tiny job may add nothing to the peak. Against one kilobyte, any guard's ratio shows.
    peak = {"VmRSS": 0, "VmHWM": 1}.get
    (rows,) = tables(run("speed.memory_guards", MEASURED_SCALE=0.02, kilobytes=peak))
    assert len(rows) == 14
    assert [name for name, *_, ratio in rows if not float(ratio) > 0] == []


@benchmark
def test_monte_carlo_gives_a_rate_for_each_study(run):
    jobs = importlib.import_module("benchmarks.speed.monte_carlo").JOBS
    text = run(
        "speed.monte_carlo",
        JOBS={name: (function, 2) for name, (function, _) in jobs.items()},
        FIRST_REPLICATES=2,
        NUMPY_REPLICATES=256,
        MEMORY_REPLICATES=(2, 4),
    )
    assert [len(table) for table in tables(text)] == [1, 5, 1]


@benchmark
@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="It reads the traces of JAX 0.10.")
def test_serial_steps_counts_the_steps_of_a_search(run):
    text = run("speed.serial_steps", N=60, SELECTORS=Only("Plug-in, S", "Covariate"))
    ((plugin, _),) = tables(text)
    steps, waiting, loops = (int(cell.replace(",", "")) for cell in plugin[1:])
    assert steps >= waiting > 0
    assert loops > 0


@benchmark
def test_study_compiling_replaces_a_function_that_exists(run, monkeypatch):
    monkeypatch.setattr(_run, "compile_ahead", _run.compile_ahead)  # and restore it afterwards
    (rows,) = tables(run("speed.study_compiling", SIZES=[30]))
    assert len(rows) == 4


@benchmark
def test_a_child_process_finds_the_benchmarks_and_the_package_that_it_is_given(
    tmp_path, monkeypatch
):
    (tmp_path / "jaxpresmooth.py").write_text("print('another version'); raise SystemExit")
    monkeypatch.chdir(tmp_path)
    job = "benchmarks.speed._selector_jobs", "name"
    assert _harness.platform_text() in _harness.module_output(*job)
    other = _harness.output_with_other_package(sys.executable, *job, PYTHONPATH=str(tmp_path))
    assert other == "another version\n"
