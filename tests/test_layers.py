"""Imports point one way, and no module takes a name that another keeps to itself."""

import ast
import functools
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


@functools.cache
def nodes_of(name):
    """Its imports and attributes, in functions too, and those that only type checkers read."""
    found, unrun = [], set()
    for node in ast.walk(ast.parse(FILES[name].read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom | ast.Attribute):
            found.append(node)
        elif isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
            unrun.update(node.body)
    return found, unrun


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


def running(name):
    found, unrun = nodes_of(name)
    return [node for node in found if node not in unrun]


def layer(name):
    return name if name in LEVELS else name.partition(".")[0]


def test_every_module_has_a_layer():
    assert {layer(name) for name in FILES} | {"_core"} == set(LEVELS)


def test_imports_point_down():
    upward = {
        (name, other)
        for name in FILES
        for other, _, _ in imports(name, nodes_of(name)[0])
        if layer(other) != layer(name) and LEVELS[layer(other)] >= LEVELS[layer(name)]
    }
    assert upward == UPWARD


def test_no_package_has_a_cycle():
    graph = {
        name: {other for other, _, _ in imports(name, running(name)) if (name, other) not in UPWARD}
        for name in FILES
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == {*FILES, "_core"}


def test_underscore_names_stay_in_their_modules():
    taken = set()
    for name in FILES:
        found = list(imports(name, nodes_of(name)[0]))
        modules = {alias: other for other, _, alias in found if alias}
        taken |= {(name, other, member) for other, member, _ in found if member}
        taken |= {
            (name, modules[node.value.id], node.attr)
            for node in nodes_of(name)[0]
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules
        }
    assert sorted(each for each in taken if each[2][0] == "_" and each[2][-1] != "_") == []
