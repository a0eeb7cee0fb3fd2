"""A block of features from the Gaussian's Fourier series, by a transform with B-splines.

It has under half of a lattice's features, and is quicker to fill where the box spans few σ.
docs/bounds-features.md derives its bounds, under "Fourier series".
"""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from .. import _core
from .._atoms import Atoms
from .._checks import Array
from .._intervals import round_up, rounding
from .base import Embedding
from .frame import Frame

_ORDER = 8  # of the splines
_LANES = 8
_SPACINGS = 0.5 * 0.94 ** np.arange(16)  # of the grid, in σ
_MOST_REACH = 24  # beyond, dense matrices cost more than a lattice's windows
_LEAST_BUDGET = 1e-11


def spectrum_block(
    frame: Frame, reach: list[float], budget: float, rate: float, level: float
) -> "Spectrum | None":
    """For a squared loss of about `budget` and a drift of `rate`; None where it does not suit.

    `level` guesses a shape's squared Fourier transform at high frequencies, over its squared mass.
    """
    if max(reach) > _MOST_REACH or not _LEAST_BUDGET < budget < 0.01:
        return None
    modes = _Modes(reach, budget)
    for spacing in _SPACINGS:
        if (aliasing := modes.aliasing(spacing)) <= rate:
            return Spectrum(
                frame, reach, modes, spacing, aliasing, modes.enough(budget / 3 / level)
            )
    return None


def _outer(factors: list[Array]) -> Array:
    """Flat, with the first axis varying fastest."""
    return np.ravel(functools.reduce(np.multiply.outer, reversed(factors)))


class _Modes:
    """Along an axis, modes 2n - 1 and 2n are the sine and cosine of frequency n."""

    def __init__(self, reach: list[float], budget: float) -> None:
        dim = len(reach)
        margin = math.sqrt(2 * math.log(6 * dim / budget))
        cutoff = math.sqrt(2 * math.log(3 / budget) + dim + 1)
        self.frequencies: list[Array] = []
        self.weights: list[Array] = []  # κ, of each mode
        shares: list[Array] = []
        for half in reach:
            period = max(2 * half + margin, 8) * (1 + 1e-12)
            count = 2 * int(cutoff * period / (2 * math.pi)) + 1
            numbers = (np.arange(count if shares else -(-count // _LANES) * _LANES) + 1) // 2
            self.frequencies.append(2 * math.pi / period * numbers.astype(np.float64))
            shares.append(
                math.sqrt(2 * math.pi) / period * np.exp(-(self.frequencies[-1] ** 2) / 2)
            )
            self.weights.append(np.where(numbers > 0, 2, 1) * shares[-1])
            shares[-1][count:] = 0  # padding, which may hold a sine without its cosine
        # The modes of one frequency have one share, so any threshold keeps them together.
        self._all = _outer(shares)
        listed = np.flatnonzero(self._all > self._all[0] * math.exp(-(cutoff**2) / 2))
        self._order = listed[np.argsort(-self._all[listed], kind="stable")]
        self.listed = listed
        self.shares = self._all[listed]
        #: With a period of at least 8, all shifts of a Gaussian add up to less than 1 + 3e-14.
        tail = 1 + 1e-13 + rounding(1000) - math.fsum(self.shares.tolist())
        self.squared_loss = round_up(tail + 2 * dim * math.exp(-(margin**2) / 2))

    def aliasing(self, spacing: float) -> float:
        """The norm of the error in a unit atom's modes."""
        factors = []
        for frequencies in self.frequencies:
            angles = np.minimum(frequencies * spacing, 6)[:, None]  # no listed mode is near 6
            images = 2 * math.pi * np.arange(1, 9)
            ratios = (angles / (images - angles)) ** _ORDER + (angles / (images + angles)) ** _ORDER
            # The later images add less than the integral from the eighth on.
            factors.append(1 + ratios.sum(axis=1) + 3 * ratios[:, -1] + rounding(4))
        errors = _outer(factors)[self.listed] - 1
        return round_up(math.sqrt(np.einsum("i,i,i", self.shares, errors, errors)))

    def enough(self, left_out: float) -> tuple[Any, int]:
        """The modes in order, and how many come first: all but the least, of that share in all."""
        rest = np.cumsum(self._all[self._order][::-1])
        kept = len(rest) - int(np.searchsorted(rest, left_out))
        return np.append(np.sort(self._order[:kept]), np.sort(self._order[kept:])), kept


class Spectrum:
    def __init__(
        self,
        frame: Frame,
        reach: list[float],
        modes: _Modes,
        spacing: float,
        aliasing: float,
        chosen: tuple[Any, int],
    ) -> None:
        self.frame = frame
        self.size = chosen[1]
        self.parameters = {"spacing": float(spacing), "features": self.size}
        self._scale = 1 / float(spacing)
        self._shift = [math.ceil(half * self._scale) + 1 for half in reach]
        self._aliasing, self._squared_loss = aliasing, modes.squared_loss
        matrices, gains = [], []
        for shift, frequencies, weights in zip(
            self._shift, modes.frequencies, modes.weights, strict=True
        ):
            angles = frequencies / self._scale
            gains.append(
                np.sqrt(weights) / np.sinc(np.minimum(angles, 6) / (2 * math.pi)) ** _ORDER
            )
            phases = np.outer(np.arange(2 * shift + _ORDER) - (_ORDER // 2 - 1) - shift, angles)
            sines = np.arange(len(angles)) % 2 == 1
            matrices.append(gains[-1] * np.where(sines, np.sin(phases), np.cos(phases)))
        self._map = _core.SplineMap(matrices, _pieces(), chosen[0], self.size)
        self._gain = math.sqrt(float((_outer(gains)[modes.listed] ** 2).sum()))
        self._depth = 2000 + 40 * sum([len(matrix) for matrix in matrices])
        self._listed = len(modes.listed)
        placing = rounding(2) * math.hypot(*self._shift) / self._scale
        self._error_rate = frame.error_rate(reach) + placing

    def embed(self, atoms: Atoms, offsets: Array, run: _core.Run) -> Embedding:
        points = self.frame.apply(atoms.points, self._scale)
        points += self._shift
        values, rest = self._map.embed(_core.Atoms([(points, atoms.weights, atoms.factor)]), run)
        drift = (self._aliasing + self._gain * rounding(atoms.size + self._depth)) * atoms.mass
        dropped = math.sqrt(rest * (1 + rounding(self._listed * atoms.channels + 1))) + drift
        loss = math.hypot(math.sqrt(self._squared_loss) * atoms.mass, dropped)
        return Embedding(values, drift, loss, self._error_rate * atoms.mass)


@functools.cache
def _pieces() -> list[float]:
    """The spline on each unit interval of its support, as spline_map.hpp wants it."""
    degree = _ORDER - 1

    def coefficient(power: int, start: int) -> float:
        terms = [
            (-1) ** j * math.comb(_ORDER, j) * (start - j) ** (degree - power)
            for j in range(start + 1)
        ]
        return float(Fraction(math.comb(degree, power) * sum(terms), math.factorial(degree)))

    return [
        coefficient(degree - row, degree - node) for row in range(_ORDER) for node in range(_ORDER)
    ]
