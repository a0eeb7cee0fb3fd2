"""Feature maps, which turn a shape into a vector, and sketches."""

from .base import FeatureMap
from .sketch import Sketch

__all__ = ["FeatureMap", "Sketch"]
