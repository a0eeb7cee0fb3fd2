"""Feature maps, which turn a shape into a vector, and sketches."""

from .base import FeatureMap
from .fourier import FourierFeatures
from .sketch import Sketch

__all__ = ["FeatureMap", "FourierFeatures", "Sketch"]
