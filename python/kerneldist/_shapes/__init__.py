"""Shapes."""

from .base import Continuous, Discrete, Shape
from .meshes import Curve, Surface
from .oriented import OrientedPoints
from .points import PointSet

__all__ = ["Continuous", "Curve", "Discrete", "OrientedPoints", "PointSet", "Shape", "Surface"]
