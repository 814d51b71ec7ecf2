"""A checkpoint keeps finished work whatever happens, and refuses another study's."""

import hashlib
import shutil
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpresmooth as jps
from jaxpresmooth import simulate
from jaxpresmooth._numerics import _replicates
from jaxpresmooth.simulate import _checkpoint, _run
from tests import cases
from tests.data import checkpoints_1 as recipe
from tests.simulate.study import replicate

CELLS = {"a": [1.0, 2.0]}


def scaled(key, a, b=0):
    return a * jax.random.normal(key) + b


@pytest.fixture
def computed(monkeypatch):
    """The number of each replicate that is run."""
    numbers, chunks = [], _replicates.Replicates.chunks

    def counted(self, starts, arguments=None):
        numbers.extend(range(starts.start, starts.stop))
        return chunks(self, starts, arguments)

    monkeypatch.setattr(_replicates.Replicates, "chunks", counted)
    return numbers


def contents(folder):
    """Each file and folder, with the time at which it was last written."""
    return {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


@pytest.mark.parametrize(
    ("before", "after", "new"),
    [
        ({"a": [1, 2]}, {"a": [1, 2, 2.5]}, 1),
        ({"a": [1, 2, 2.5]}, {"a": [2, 1]}, 0),
        ({"a": np.arange(1, 3)}, {"a": np.array([2.5, 2, 1])}, 1),
        ({"a": np.float32([0.1, 0.7])}, {"a": [0.1, 0.7]}, 0),
        ({"a": [0.1, 0.7]}, {"a": np.float32([0.1, 0.7])}, 0),
        ({"a": {np.int64(1): 1.0, np.str_("x"): 2.0}}, {"a": {"x": 2.0, 1: 1.0}}, 0),
        ({"a": {(1, 2): 1.0}}, {"a": {(np.float64(1), 2.0): 1.0}}, 0),
        ({"a": [1], "b": [0.0]}, {"b": [0], "a": [1, 1.5]}, 1),
    ],
)
def test_cells_are_kept_however_their_levels_are_written(tmp_path, computed, before, after, new):
    def outputs(key, a, b=0):  # One has few values, and one the type of the level.
        return scaled(key, a, b), scaled(key, a, b) > 0, a

    first = simulate.run(outputs, 40, design=before, keep=True, checkpoint=tmp_path)
    computed.clear()
    second = simulate.run(outputs, 40, design=after, keep=True, checkpoint=tmp_path)
    assert len(computed) == 40 * new
    assert len(list(tmp_path.glob("cell-*"))) == len(first) + new
    old, now = ({one.values[0].tobytes() for one in study.values()} for study in (first, second))
    assert len(old & now) == len(second) - new


def test_labelled_levels_are_kept_when_they_become_floats(tmp_path):
    options, levels = {"keep": True, "checkpoint": tmp_path}, {"low": 1, "high": 3}
    first = simulate.run(scaled, 40, design={"a": levels}, **options)
    files = {path: when for path, when in contents(tmp_path).items() if path.suffix}
    second = simulate.run(scaled, 40, design={"a": levels | {"middle": 1.5}}, **options)
    assert files.items() <= contents(tmp_path).items()
    np.testing.assert_array_equal(second["high"].values, first["high"].values)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seed": 1, "design": {"a": [3.0]}}, "its seed is 0, not 1"),
        ({"keep": True, "design": {"a": [3.0]}}, "its keep is False"),
        ({}, "made with a design"),
    ],
)
def test_new_cells_of_another_study_are_refused(tmp_path, options, cause):
    simulate.run(scaled, 9, design=CELLS, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=cause):
        simulate.run(lambda key, a=1.0: scaled(key, a), 9, checkpoint=tmp_path, **options)
    assert contents(tmp_path) == before


DAMAGE = {
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-99]),
    "empty": lambda path: path.write_bytes(b""),
    "garbled": lambda path: path.write_bytes(hashlib.shake_128().digest(999)),
    "missing": lambda path: path.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    ("name", "lost"), [("state", range(40)), ("values-0", range(10)), ("values-10", range(10, 25))]
)
def test_only_what_is_damaged_runs_again(tmp_path, computed, damage, name, lost):
    options = {"design": CELLS, "keep": True, "checkpoint": tmp_path}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_run, "_SECONDS_BETWEEN_SAVES", np.inf)
        whole = [simulate.run(scaled, count, **options) for count in (10, 25, 40)][-1]
    DAMAGE[damage](next(tmp_path.glob(f"*/{name}.npz")))
    computed.clear()
    with pytest.warns(jps.PresmoothWarning, match=f"{name}.npz is missing or damaged"):
        mended = simulate.run(scaled, 40, **options)
    for study in (mended, simulate.run(scaled, 40, **options)):
        for level, one in whole.items():
            np.testing.assert_array_equal(study[level].values, one.values)
            assert study[level].mean == pytest.approx(one.values.mean())
    assert computed == list(lost)


def test_no_changed_byte_of_a_file_passes_for_other_values(tmp_path):
    path, arrays = tmp_path / "state.npz", [np.arange(3.0), np.arange(2)]
    _checkpoint._write(path, {"done": 3}, arrays)
    sound, expected = path.read_bytes(), repr(_checkpoint._read(path))
    found = set()
    for i, byte in enumerate(sound):
        path.write_bytes(sound[:i] + bytes([byte ^ 0x41]) + sound[i + 1 :])
        found.add(repr(_checkpoint._read(path)))
    assert found == {expected, "({}, [])"}


@pytest.mark.parametrize("design", [None, CELLS])
def test_stray_files_are_ignored_and_a_finished_study_writes_nothing(tmp_path, computed, design):
    def run():
        options = {"design": design, "keep": True, "checkpoint": tmp_path}
        return str(simulate.run(lambda key, a=1.0: scaled(key, a), 40, **options))

    (tmp_path / "notes.txt").write_text("mine")
    first = run()
    for folder in [tmp_path, *tmp_path.glob("cell-*")]:
        (folder / "figures").mkdir()
        (folder / "summary.csv").write_text("mine")
        np.savez(folder / "values-7.npz", mine=1)
    (tmp_path / ".lock").unlink()
    before = contents(tmp_path)
    computed.clear()
    assert run() == first
    assert (contents(tmp_path), computed) == (before, [])


def test_a_read_only_folder_with_work_to_do_says_so(tmp_path, monkeypatch):
    first = simulate.run(jax.random.normal, 9, checkpoint=tmp_path)
    monkeypatch.setattr(_checkpoint.os, "access", lambda *_, **__: False)  # root ignores chmod
    assert simulate.run(jax.random.normal, 9, checkpoint=tmp_path).mean == first.mean
    with pytest.raises(PermissionError, match="read-only"):
        simulate.run(jax.random.normal, 10, checkpoint=tmp_path)


def test_a_design_of_format_2_opens_whole_and_is_extended(tmp_path, computed):
    """Release 0.3.0 wrote the folder, by the first call of `run`."""

    def run(count, design, folder):
        return simulate.run(scaled, count, design=design, keep=True, checkpoint=folder)

    folder = shutil.copytree(cases.DATA / "checkpoint-2", tmp_path / "copy")
    before = contents(folder)
    run(40, {"a": [1, 2], "b": [0.5]}, folder)
    assert contents(folder) == before
    grown = {"b": [0.5], "a": [2.5, 2, 1]}
    computed.clear()
    found = run(50, grown, folder)
    # Other software than that which wrote it may run the first 32 again, to compare them.
    assert sorted(x for x in computed if x >= 32) == sorted([*range(32, 50), *[*range(40, 50)] * 2])
    for cell, one in run(50, grown, None).items():
        np.testing.assert_allclose(found[cell].values, one.values, rtol=1e-12)


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the test moves. Its later items are the times of the saves."""
    times, save = [0.0], _checkpoint.Checkpoint.save
    monkeypatch.setattr(time, "monotonic", lambda: times[0])
    monkeypatch.setattr(
        _checkpoint.Checkpoint, "save", lambda *x: (times.append(times[0]), save(*x))
    )
    return times


def by_callback(key):
    x = jax.random.normal(key)
    return jax.pure_callback(np.sin, x, x, vmap_method="sequential")


def by_search(key):
    return jax.lax.while_loop(lambda x: x < 9, lambda x: x + 1, jax.random.normal(key))


def by_long_loop(key):  # which is traced for a million steps, and runs none
    x = jax.random.normal(key)
    loop = lambda: jax.lax.fori_loop(0, 10**6, lambda _, y: jnp.sin(y + x) + x, x)  # noqa: E731
    return jax.lax.cond(jnp.zeros(1).sum() > 0, loop, lambda: x)


@pytest.mark.parametrize(
    ("function", "seconds"),
    [(by_callback, 0.03), (by_search, 0.03), (by_long_loop, 0.03), (by_search, 1.0)],
)
def test_slow_replicates_are_saved_every_second_from_the_start(
    tmp_path, monkeypatch, clock, function, seconds
):
    chunks = _replicates.Replicates.chunks

    def slow(self, starts, arguments):
        for leaves in chunks(self, starts, arguments):
            clock[0] += seconds * len(leaves[0])
            if clock[0] > 12:
                raise InterruptedError
            yield leaves

    with monkeypatch.context() as patch:
        patch.setattr(_replicates.Replicates, "chunks", slow)
        with pytest.raises(InterruptedError):
            simulate.run(function, 10**5, keep=True, checkpoint=tmp_path)
    gaps = np.diff([0, *clock[1:]])
    assert len(gaps) >= 6
    assert 1 <= gaps.min() <= gaps.max() < 2
    found = simulate.run(function, 500, keep=True, checkpoint=tmp_path)
    np.testing.assert_allclose(found.values, simulate.run(function, 500, keep=True).values)


def test_quick_replicates_give_the_very_result_of_a_study_without_a_checkpoint(tmp_path, clock):
    plain, saved = (simulate.run(by_search, 5000, checkpoint=x) for x in (None, tmp_path))
    assert (saved.mean, saved.standard_error) == (plain.mean, plain.standard_error)
    assert len(clock[1:]) == 1


def test_a_study_that_grows_from_a_few_replicates_comes_to_know_its_first_32(tmp_path):
    for count in (3, 20, 50):
        simulate.run(jax.random.normal, count, checkpoint=tmp_path)
    expected = simulate.run(jax.random.normal, 32, keep=True).values
    np.testing.assert_array_equal(_checkpoint.Checkpoint(tmp_path).first_values[0], expected)


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_a_checkpoint_compares_each_number_on_its_own_scale(tmp_path):
    def design(bandwidth):
        return lambda key: jnp.float32([1e-4 * bandwidth, 100]) * jax.random.uniform(key, (2,), "f")

    simulate.run(design(1), 40, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="belongs to another study"):
        simulate.run(design(2), 40, checkpoint=tmp_path)


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_an_edit_hides_behind_no_heavy_tail_and_no_continuous_output(tmp_path):
    def run(folder, function):
        return simulate.run(
            lambda key: function(jax.random.uniform(key)), 40, checkpoint=tmp_path / folder
        )

    run("tail", lambda u: 1 / u**9)
    with pytest.raises(ValueError, match="belongs to another study"):
        run("tail", lambda u: 2 / u**9)
    run("power", lambda u: (u, simulate.rejects(u, 2e-4)))
    with pytest.warns(jps.PresmoothWarning, match="some outputs take too few values"):
        run("power", lambda u: (u, simulate.rejects(u, 1e-4)))


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_a_users_file_is_not_written_over(tmp_path):
    np.savez(tmp_path / "values-0.npz", mine=1)
    with pytest.raises(ValueError, match="not a checkpoint"):
        simulate.run(jax.random.uniform, 9, keep=True, checkpoint=tmp_path)


@pytest.mark.filterwarnings("ignore:.* replicates failed")
@pytest.mark.parametrize("keep", [True, False])
def test_a_checkpoint_of_format_1_with_failures_and_limits_resumes(tmp_path, keep):
    shutil.copytree(cases.DATA / f"checkpoint-1-{'kept' if keep else 'tallied'}", tmp_path / "c")
    with pytest.warns(jps.PresmoothWarning) as given:
        resumed = simulate.run(recipe.replicate, 60, keep=keep, checkpoint=tmp_path / "c")
    assert any("out of every output" in str(one.message) for one in given) == (not keep)
    fresh = simulate.run(recipe.replicate, 60, keep=True)
    counted = keep | np.isfinite(fresh.values["root"]) | (np.arange(60) >= 40)
    assert resumed.mean["mean"].value == pytest.approx(fresh.values["mean"].value[counted].mean())
    assert (resumed.count["mean"].value, resumed.failed) == (counted.sum(), fresh.failed)
    assert simulate.run(recipe.replicate, 70, keep=keep, checkpoint=tmp_path / "c").replicates == 70


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_a_resume_is_not_refused_over_rounding(tmp_path):
    def resumed(changed, by, **header):
        folder = tmp_path / str(changed)
        simulate.run(jax.random.normal, 50, checkpoint=folder)
        stored, arrays = _checkpoint._read(folder / "state.npz")
        arrays[0][:changed] += by
        _checkpoint._write(folder / "state.npz", stored | header, arrays)
        return simulate.run(jax.random.normal, 60, checkpoint=folder)

    # On a GPU the very same program can give other values.
    assert resumed(32, 1e-3).replicates == 60
    # After an upgrade, rounding may flip a choice in a replicate or two, but not in many.
    assert resumed(2, 1.0, digest="older").replicates == 60
    with pytest.raises(ValueError, match="other values"):
        resumed(3, 1.0, digest="older")


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_rejections_that_mostly_agree_are_still_another_study(tmp_path):
    second = np.sort(simulate.run(jax.random.uniform, 32, keep=True).values)[1]
    simulate.run(lambda key: jax.random.uniform(key) < 0, 50, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other values"):
        simulate.run(lambda key: jax.random.uniform(key) < second, 50, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="too few values to show"):
        simulate.run(lambda key: jax.random.uniform(key) < 1e-9, 50, checkpoint=tmp_path)


@pytest.mark.filterwarnings("ignore:.* replicates failed")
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


@pytest.mark.filterwarnings("ignore:.* replicates failed")
@pytest.mark.parametrize("cause", OTHERS)
def test_another_studys_folder_is_refused(tmp_path, cause):
    study = {"function": jax.random.normal, "replicates": 50, "checkpoint": tmp_path}
    simulate.run(**study)
    with pytest.raises(ValueError, match=cause):
        simulate.run(**study | OTHERS[cause])


@pytest.mark.filterwarnings("ignore:.* replicates failed")
def test_a_checkpoint_from_the_future_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(_checkpoint, "FORMAT", 99)
        simulate.run(jax.random.normal, 5, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="Upgrade jaxpresmooth"):
        simulate.run(jax.random.normal, 5, checkpoint=tmp_path)
