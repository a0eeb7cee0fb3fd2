"""One lattice for a whole collection, and all distances from one Gram product.

docs/bounds-features.md derives the intervals, under "Distance matrices".
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._checks import Array
from .._features.bounded import Block
from .._features.chunks import read_piece
from .._features.frame import Frame
from .._features.lattice import LatticeFeatures, lattice_block
from .._features.spectrum import spectrum_block
from .._intervals import rounding
from .._kernels import Gaussian, Kernel
from .._shapes import Shape
from . import matrices
from .matrices import Distances, Promise
from .workers import Workers

_FINEST = 1e-15


class SharedLattice(LatticeFeatures):
    """A lattice for distances near `distance` times W. It promises no `eps` for others.

    Errors in norm cost in proportion to D, so it spreads far less accurately than a map for all D.
    The lattice is one of frequencies where that is quicker; `level` is as in `spectrum_block`.
    """

    def __init__(
        self,
        kernel: Kernel,
        box: tuple[list[float], list[float]],
        promise: Promise,
        distance: float,
        level: float = 1.0,
    ) -> None:
        self._arguments = kernel, box, promise, distance, level
        self._level = level
        root = math.sqrt(math.fsum(weight for weight, _ in kernel._summands()))
        tolerance = min(max(promise.tolerance(distance), _FINEST * root**2), 1e-2 * root**2)
        # Two shapes each err by this in spreading and again in quadrature, at a cost of 2 D each.
        self._rate = 0.04 * tolerance / max(distance, math.sqrt(tolerance)) / root
        self._prepare(kernel, box, 0.6 * tolerance, None)

    @staticmethod
    def takes(kernel: Kernel, dim: int) -> bool:
        return dim <= 3 and all(isinstance(term, Gaussian) for _, term in kernel._summands())

    def _block(self, frame: Frame, offsets: Array, budget: float, stored: Any) -> Block:
        reach = frame.reach(offsets)
        if not math.prod(2 * half + 1 for half in reach) <= self._most_features:
            raise self._too_many()
        quick = spectrum_block(frame, reach, budget, 2 * self._rate, self._level)
        return quick or lattice_block(frame, reach, budget, self._rate)

    def _accuracy(self) -> float:
        return 81 * self._rate * self._peak

    def __reduce__(self) -> tuple[object, ...]:
        return SharedLattice, self._arguments


class Embedded(NamedTuple):
    """Shapes whose weights are divided by one power of two. The bounds are those of a `Tally`."""

    vectors: Array  # (n, features)
    drift: Array
    loss: Array
    error: Array
    squares: Array  # the vectors' squared lengths, once they are centred

    def take(self, rows: slice) -> "Embedded":
        return Embedded(*(field[rows] for field in self))


def embed(
    features: SharedLattice, shapes: Sequence[Shape], unit: float, workers: Workers
) -> Embedded:
    dim, kind = shapes[0].dim, shapes[0]._kind
    channels = {"measure": 1, "current": dim, "varifold": dim * (dim + 1) // 2}[kind]
    vectors = np.empty((len(shapes), channels * features.n_features))

    def one(index: int, run: _core.Run) -> tuple[float, float, float]:
        piece = read_piece(shapes[index], f"shapes[{index}]", features._resolution, run)
        vector, tally = features._features(piece, run)
        np.divide(vector, unit, out=vectors[index])
        return tally.drift / unit, tally.loss / unit, tally.error / unit

    drift, loss, error = np.array(workers.map(one, len(shapes))).T
    return Embedded(vectors, drift, loss, error, np.zeros(len(shapes)))


def centred(embedded: Embedded, centre: Array) -> Embedded:
    """Less `centre`, in place. Similar shapes then get short vectors, which cancel less."""
    vectors = embedded.vectors
    vectors -= centre
    squares = np.einsum("ij,ij->i", vectors, vectors)
    return embedded._replace(drift=embedded.drift + rounding(2) * np.sqrt(squares), squares=squares)


def distances(a: Embedded, b: Embedded, products: Array) -> Distances:
    """Of centred shapes. `products` has the dot product of each vector of `a` with each of `b`."""
    first, second = a.squares, b.squares
    squared = np.add.outer(first, second) - 2 * products
    rounded = rounding(a.vectors.shape[1] + 8) * np.add.outer(np.sqrt(first), np.sqrt(second)) ** 2
    drift, error = np.add.outer(a.drift, b.drift), np.add.outer(a.error, b.error)
    # A root that moves by the drift moves its square by at most this.
    width = rounded + drift * (2 * np.sqrt(np.abs(squared) + rounded) + drift)
    return matrices.displaced(squared, width + np.add.outer(a.loss, b.loss) ** 2, error)
