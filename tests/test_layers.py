"""Imports point one way, and no module takes a name that another keeps to itself."""

import ast
import graphlib
from pathlib import Path

import kerneldist as kd

#: From the bottom up. A module imports from its own package, and from the lines above its own.
LAYERS = """
_core _warnings _atomic _foreign _publish
_checks _container _lazy _printing
_intervals _runtime _spectra
_atoms _confidence _goal
_gaps _sorting
_whitening
_kernels
_problem _reduce _results
_shapes _bandwidth
_columns _compatibility _options _sampling
_io
_inputs
_chunks _writing _wspd
_engines
_cost _guess
_engines.coreset _engines.rff
_methods
_job
_blur
_refinement
_discretize _features _fields _mmd _permutation
_distance _gradients _thinning _collections
_alignment
__init__
dask plot reference sklearn torch
_cli
__main__
"""
LEVELS = {name: at for at, line in enumerate(LAYERS.splitlines()) for name in line.split()}

#: `PointSet` takes a DataFrame, whose columns are chosen as a file's are. It imports that on use.
UPWARD = {("_shapes.points", "_io.tables.frames")}

ROOT = Path(kd.__file__).parent
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in sorted(ROOT.rglob("*.py"))
}
TREES = {name: ast.parse(file.read_text("utf-8")) for name, file in FILES.items()}


def imports(name, nodes):
    """The module, the name taken from it (None for the module itself) and its alias, for each."""
    folder = FILES[name].relative_to(ROOT).parts[:-1]
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                if alias.name.partition(".")[0] == "kerneldist":
                    yield alias.name.partition(".")[2] or "__init__", None, alias.asname
        elif isinstance(node, ast.ImportFrom):
            parts = node.module.split(".") if node.module else []
            if not node.level and parts[0] != "kerneldist":
                continue
            parts = [*folder[: len(folder) + 1 - node.level], *parts] if node.level else parts[1:]
            for alias in node.names:
                whole = ".".join([*parts, alias.name])
                if whole in FILES or whole == "_core":
                    yield whole, None, alias.asname or alias.name
                else:
                    yield ".".join(parts) or "__init__", alias.name, None


def running(node):
    """All nodes, in functions too, but for those that only a type checker reads."""
    yield node
    if not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from running(child)


def layer(name):
    return name if name in LEVELS else name.partition(".")[0]


def test_every_module_has_a_layer():
    assert {layer(name) for name in FILES} | {"_core"} == set(LEVELS)


def test_imports_point_down():
    upward = {
        (name, other)
        for name, tree in TREES.items()
        for other, _, _ in imports(name, ast.walk(tree))
        if layer(other) != layer(name) and LEVELS[layer(other)] >= LEVELS[layer(name)]
    }
    assert upward == UPWARD


def test_no_package_has_a_cycle():
    graph = {
        name: {other for other, _, _ in imports(name, running(tree)) if (name, other) not in UPWARD}
        for name, tree in TREES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == {*FILES, "_core"}


def test_underscore_names_stay_in_their_modules():
    taken = set()
    for name, tree in TREES.items():
        found = list(imports(name, ast.walk(tree)))
        modules = {alias: other for other, _, alias in found if alias}
        taken |= {(name, other, member) for other, member, _ in found if member}
        taken |= {
            (name, modules[node.value.id], node.attr)
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules
        }
    assert sorted(each for each in taken if each[2][0] == "_" and each[2][-1] != "_") == []
