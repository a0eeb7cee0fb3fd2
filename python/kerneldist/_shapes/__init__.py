"""Shapes."""

from .base import Continuous, Discrete, Shape
from .density import Density
from .meshes import Curve, Surface
from .oriented import OrientedPoints
from .points import PointSet

__all__ = [
    "Continuous",
    "Curve",
    "Density",
    "Discrete",
    "OrientedPoints",
    "PointSet",
    "Shape",
    "Surface",
]
