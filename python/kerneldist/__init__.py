"""The kernel distance (MMD) between shapes and distributions, with a proven interval."""

from ._distance import distance, norm, similarity
from ._io import read
from ._kernels import Gaussian
from ._results import Distance, Similarity
from ._shapes import PointSet
from ._warnings import KernelDistanceWarning

__version__ = "0.1.0"

__all__ = [
    "Distance",
    "Gaussian",
    "KernelDistanceWarning",
    "PointSet",
    "Similarity",
    "distance",
    "norm",
    "read",
    "similarity",
]
