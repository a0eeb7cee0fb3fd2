"""Loads each name of the package on first use, so that `import kerneldist` is quick."""

import importlib
import os
import sys
import threading
from typing import Any

from ._publish import publish

#: Where each public name is defined. `__init__.py` says the same to type checkers.
HOMES = {
    "_alignment.align": ("Alignment", "align"),
    "_alignment.register": ("Registration", "register"),
    "_collections.index": ("Index",),
    "_collections.neighbours": ("Neighbours",),
    "_collections.pairwise": ("Pairwise", "pairwise"),
    "_discretize": ("Discretization", "discretize"),
    "_distance": ("distance", "norm", "similarity"),
    "_features": ("FourierFeatures", "IFGTFeatures", "LatticeFeatures", "Sketch"),
    "_fields.evaluate": ("kde", "witness"),
    "_gradients.gradient": ("Gradient", "gradient"),
    "_io": ("read",),
    "_kernels": (
        "Ball",
        "Cauchy",
        "Energy",
        "Epanechnikov",
        "Gaussian",
        "Laplace",
        "Linear",
        "Matern",
        "Triangle",
        "Trivial",
    ),
    "_mmd": ("mmd2",),
    "_permutation.two_sample": ("TwoSampleTest", "two_sample_test"),
    "_results": ("Distance", "Similarity"),
    "_shapes": ("Curve", "Density", "OrientedPoints", "PointSet", "Surface"),
    "_thinning.coreset": ("Coreset", "coreset"),
    "_thinning.eps_sample": ("EpsSample", "eps_sample"),
    "_warnings": ("KernelDistanceWarning",),
    "_writing": ("write",),
    "_wspd": ("wspd",),
}

_PACKAGE = __name__.rpartition(".")[0]

# Threads that enter one subpackage by different modules could each wait for the other's import,
# and a child forked during an import would wait for good.
_LOADING = threading.RLock()
os.register_at_fork(
    before=_LOADING.acquire, after_in_parent=_LOADING.release, after_in_child=_LOADING.release
)


def load(name: str) -> Any:
    """The package's `__getattr__`."""
    for home, defined in HOMES.items():
        if name in defined:
            with _LOADING:
                module = importlib.import_module(f"{_PACKAGE}.{home}")
                bind_loaded()
            return getattr(module, name)
    package = sys.modules[_PACKAGE]
    raise AttributeError(f"module {_PACKAGE!r} has no attribute {name!r}", name=name, obj=package)


def bind_loaded() -> None:
    """Publishes the names of all loaded modules, since a call returns types never asked for.

    A public module calls this after importing private ones.
    """
    with _LOADING:
        namespace = vars(sys.modules[_PACKAGE])
        for home, defined in HOMES.items():
            if f"{_PACKAGE}.{home}" in sys.modules and defined[-1] not in namespace:
                module = importlib.import_module(f"{_PACKAGE}.{home}")  # waits if it is half done
                found = {name: getattr(module, name) for name in defined}
                publish({"__name__": _PACKAGE, "__all__": defined, **found})
                namespace.update(found)


def names() -> list[str]:
    """The package's `__dir__`."""
    return sorted(set(vars(sys.modules[_PACKAGE])).union(*HOMES.values()))
