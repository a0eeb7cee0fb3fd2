"""The kernel distance (MMD) between shapes and distributions, with a proven interval."""

from typing import TYPE_CHECKING

# Loading the core here makes a broken build, or a wrong KERNELDIST_SIMD, fail the import.
from . import _lazy, _runtime  # noqa: F401

if TYPE_CHECKING:
    from ._alignment.align import Alignment, align
    from ._alignment.register import Registration, register
    from ._collections.index import Index
    from ._collections.neighbours import Neighbours
    from ._collections.pairwise import Pairwise, pairwise
    from ._discretize import Discretization, discretize
    from ._distance import distance, norm, similarity
    from ._features import FourierFeatures, IFGTFeatures, LatticeFeatures, Sketch
    from ._fields.evaluate import kde, witness
    from ._gradients.gradient import Gradient, gradient
    from ._io import read
    from ._kernels import (
        Ball,
        Cauchy,
        Energy,
        Epanechnikov,
        Gaussian,
        Laplace,
        Linear,
        Matern,
        Triangle,
        Trivial,
    )
    from ._mmd import mmd2
    from ._permutation.two_sample import TwoSampleTest, two_sample_test
    from ._results import Distance, Similarity
    from ._shapes import Curve, Density, OrientedPoints, PointSet, Surface
    from ._thinning.coreset import Coreset, coreset
    from ._thinning.eps_sample import EpsSample, eps_sample
    from ._warnings import KernelDistanceWarning
    from ._writing import write
    from ._wspd import wspd
else:
    __getattr__ = _lazy.load
    __dir__ = _lazy.names
    del TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Alignment",
    "Ball",
    "Cauchy",
    "Coreset",
    "Curve",
    "Density",
    "Discretization",
    "Distance",
    "Energy",
    "Epanechnikov",
    "EpsSample",
    "FourierFeatures",
    "Gaussian",
    "Gradient",
    "IFGTFeatures",
    "Index",
    "KernelDistanceWarning",
    "Laplace",
    "LatticeFeatures",
    "Linear",
    "Matern",
    "Neighbours",
    "OrientedPoints",
    "Pairwise",
    "PointSet",
    "Registration",
    "Similarity",
    "Sketch",
    "Surface",
    "Triangle",
    "Trivial",
    "TwoSampleTest",
    "align",
    "coreset",
    "discretize",
    "distance",
    "eps_sample",
    "gradient",
    "kde",
    "mmd2",
    "norm",
    "pairwise",
    "read",
    "register",
    "similarity",
    "two_sample_test",
    "witness",
    "write",
    "wspd",
]
