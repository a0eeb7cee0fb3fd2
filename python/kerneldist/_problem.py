"""A problem as the core takes it: signed atoms of total mass near 1, and one bandwidth."""

import math
from collections.abc import Sequence

from . import _checks, _core
from ._atoms import Atoms
from ._intervals import rounding
from ._kernels import Gaussian


class Problem:
    """The energy Σ ⟨wᵢ, wⱼ⟩ K(pᵢ, pⱼ) over the atoms of all `parts`."""

    def __init__(self, parts: Sequence[Atoms], sigma: float) -> None:
        self.parts = parts
        self.sigma = sigma
        self.dim = len(parts[0].low)
        self.channels = parts[0].channels
        self.size = sum([part.size for part in parts])
        self.mass = sum([part.mass for part in parts])
        self.core = _core.Atoms([part[:3] for part in parts])

    def error(self) -> float:
        """A bound on the distance from the atoms as the core sees them to the true shapes.

        Weights are rounded twice (1/n, and the product with `factor`), and σ may be rounded once
        (`from_h`), which is a misfit of 2u in each of d eigenvalues.
        """
        own = rounding(2 + 2 * math.sqrt(self.dim)) * self.mass
        return own + sum([part.error for part in self.parts])

    def extent(self) -> float:
        """The diagonal of the bounding box."""
        first, last = self.parts[0], self.parts[-1]
        return math.dist(list(map(min, first.low, last.low)), list(map(max, first.high, last.high)))

    def diagonal(self) -> float:
        """The energy if no two atoms interact."""
        return sum([part.diagonal() for part in self.parts])

    def sample(self, size: int) -> "Problem":
        """A small stand-in with at most `size` atoms a part."""
        return Problem([part.sample(size) for part in self.parts], self.sigma)


def isotropic(
    parts: Sequence[Atoms], kernel: Gaussian, run: _core.Run
) -> tuple[Sequence[Atoms], float]:
    """The atoms in coordinates where the kernel has one bandwidth, and that bandwidth."""
    sigma, whitening = kernel._isotropic(len(parts[0].low))
    if whitening is not None:
        parts = whitening.apply(parts, run)
    for part in parts:
        if max(max(part.high), -min(part.low)) / sigma > _checks.HUGE:
            raise ValueError(f"coordinates exceed {_checks.HUGE} times sigma: use a larger sigma")
    return parts, sigma


def weight_unit(mass: float) -> float:
    """The power of two that, divided into `mass`, leaves between 1/2 and 1."""
    return math.ldexp(1.0, math.frexp(mass)[1])
