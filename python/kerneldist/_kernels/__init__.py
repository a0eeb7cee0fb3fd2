"""Kernels."""

from .base import Kernel, Sum
from .family import Ball, Cauchy, Energy, Epanechnikov, Laplace, Linear, Matern, Triangle, Trivial
from .gaussian import Gaussian

__all__ = [
    "Ball",
    "Cauchy",
    "Energy",
    "Epanechnikov",
    "Gaussian",
    "Kernel",
    "Laplace",
    "Linear",
    "Matern",
    "Sum",
    "Triangle",
    "Trivial",
]
