"""Imports run one way, and the tests' folders and files mirror the package."""

import ast
import graphlib
import pathlib

import jaxpresmooth as jps

ROOT = pathlib.Path(jps.__file__).parents[1]
# In each folder, these may import only those before them.
ORDERS = {
    ("jaxpresmooth",): [
        "_version", "_options", "_storage", "_progress", "_warnings", "_display", "_numerics",
        "core", "_variance", "_methods", "bandwidths", "inference", "datasets", "analysis",
        "simulate", "_upgrades",
    ],
    ("jaxpresmooth", "analysis"): ["input", "fitting", "plots", "results"],
}  # fmt: skip
# The test files that check one property across a package or the library, and so name no module.
SWEEPS = {
    "analysis/test_against_r.py",
    "analysis/test_entry_points.py",
    "analysis/test_invariance.py",
    "analysis/test_option_pairs.py",
    "bandwidths/test_properties.py",
    "test_accelerator_form.py",
    "test_benchmarks.py",
    "test_devices.py",
    "test_docs.py",
    "test_edge_gradients.py",
    "test_examples.py",
    "test_expected_values.py",
    "test_gpu_compiler.py",
    "test_layout.py",
    "test_lowering.py",
    "test_package.py",
    "test_public_names.py",
    "test_released_calls.py",
    "test_sharding.py",
    "test_units.py",
}


def name_of(path):
    return path.relative_to(ROOT).with_suffix("").parts


MODULES = {name_of(path): path for path in (ROOT / "jaxpresmooth").rglob("*.py")}


def resolve(dotted):
    parts = tuple(dotted.split("."))
    return next((m for m in (parts, (*parts, "__init__")) if m in MODULES), None)


def imports(path):
    """Each module of ours that a file imports, anywhere in it, with the name taken if any."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((resolve(a.name), None) for a in node.names if resolve(a.name))
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                if whole := resolve(f"{node.module}.{alias.name}"):
                    yield whole, None
                elif resolve(node.module):
                    yield resolve(node.module), alias.name


EDGES = [(source, *edge) for source, path in MODULES.items() for edge in imports(path)]


def shared_folder(source, target):
    depth = next(i for i, (a, b) in enumerate(zip(source, target, strict=False)) if a != b)
    return source[:depth]


def test_nested_folders_are_seen_and_every_layer_has_its_place():
    assert max(len(source) for source, *_ in EDGES) >= 4
    assert {module[1] for module in MODULES} == {"__init__", *ORDERS["jaxpresmooth",]}


def test_imports_run_one_way():
    for source, target, _ in EDGES:
        folder = shared_folder(source, target)
        order, ends = ORDERS.get(folder, []), (source[len(folder)], target[len(folder)])
        if set(ends) <= set(order):
            assert order.index(ends[0]) > order.index(ends[1]), (source, target)


def test_no_modules_import_each_other_even_for_their_types():
    graph = graphlib.TopologicalSorter()
    for source, target, _ in EDGES:
        graph.add(source, target)
    assert set(graph.static_order()) <= set(MODULES)  # a circle raises CycleError


def test_private_packages_re_export_nothing():
    public = {"jaxpresmooth", "core", "bandwidths", "inference", "simulate", "datasets"}
    for module, path in MODULES.items():
        if module[-2] not in public or module[-1] != "__init__":
            assert "__all__ = " not in path.read_text(encoding="utf-8"), module


def test_test_folders_mirror_the_package_and_test_files_name_its_modules():
    """The tests of jaxpresmooth/a/_b.py, or of the package jaxpresmooth/a/b, are in a/test_b.py."""
    tests, unmatched = ROOT / "tests", set()
    for path in (path.relative_to(tests) for path in tests.rglob("*.py")):
        folder, name = ("jaxpresmooth", *path.parent.parts), path.stem.removeprefix("test_")
        assert path.parts[0] == "data" or (*folder, "__init__") in MODULES, path
        subjects = {(*folder, f"_{name}"), (*folder, name, "__init__")}
        if name != path.stem and not subjects & set(MODULES):
            unmatched.add(path.as_posix())
    assert not unmatched - SWEEPS
