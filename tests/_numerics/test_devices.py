"""Finding the machine's memory, and refusing a job that would not fit."""

import types

import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth._numerics import _devices
from tests import cases

pytestmark = pytest.mark.x64_off


def test_a_result_too_large_for_memory_is_refused_until_the_limit_is_lifted(monkeypatch):
    rows, at = cases.lifetimes(0, 10**5), np.linspace(0, 1, 10**6)
    for job in (jps.censoring(*rows).weights, jps.presmooth(*rows, bandwidth=0).pseudo_values):
        with pytest.raises(ValueError, match=r"fewer times.*JAXPRESMOOTH_MEMORY_GIB"):
            job(at)
    monkeypatch.setenv("JAXPRESMOOTH_MEMORY_GIB", "inf")
    _devices.check_memory(10**15, "")


def test_windows_reports_its_memory(monkeypatch):
    def report(pointer):
        pointer._obj.value = 2**25

    kernel = types.SimpleNamespace(GetPhysicallyInstalledSystemMemory=report)
    monkeypatch.setattr("ctypes.windll", types.SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.delattr("os.sysconf", raising=False)
    monkeypatch.setattr(_devices, "_control_group_limits", tuple)
    assert _devices.host_memory() == 2**35


@pytest.mark.parametrize(
    ("line", "limits"),
    [
        ("0::/job/step", {"job/memory.max": "5000", "job/step/memory.max": "max"}),
        ("4:memory:/job/step", {"memory/job/step/memory.limit_in_bytes": "5000"}),
        ("0::/not/mounted", {"memory.max": "5000"}),
    ],
)
def test_the_memory_is_that_of_the_tightest_control_group(tmp_path, monkeypatch, line, limits):
    for name, text in (limits | {"own": f"3:cpu:/other\n{line}\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_devices, "_GROUPS", tmp_path)
    monkeypatch.setattr(_devices, "_OWN_GROUPS", tmp_path / "own")
    assert _devices.host_memory() == 5000
