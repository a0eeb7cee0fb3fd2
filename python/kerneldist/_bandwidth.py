"""Choosing the kernel when the user gives none, and noticing a useless bandwidth."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _core
from ._atoms import Atoms
from ._kernels import Gaussian
from ._problem import Problem
from ._warnings import warn

_SAMPLE = 1024  # pooled points behind the median
_TOO_WIDE = 100  # σ over the data's extent; then K > 0.99995 for every pair
_TOO_NARROW = 5  # the nearest neighbour over σ; then K < 4e-6 for every pair


def given_kernel(sigma: ArrayLike | None, kernel: Gaussian | None) -> Gaussian | None:
    """The kernel that the options name, if any."""
    if kernel is None:
        return None if sigma is None else Gaussian(sigma)
    if sigma is not None:
        raise ValueError("give sigma or kernel, not both: sigma is short for Gaussian(sigma)")
    if not isinstance(kernel, Gaussian):
        raise TypeError(f"kernel must be a kernel such as kd.Gaussian(0.1), not {kernel!r}")
    return kernel


def median_kernel(parts: Sequence[Atoms], run: _core.Run) -> Gaussian:
    """The Gaussian whose σ is the median distance between distinct pooled points."""
    total = sum(part.size for part in parts)
    sample = np.concatenate(
        [part.sample(-(-part.size * _SAMPLE // total)).points for part in parts]
    )
    sigma = _core.median_distance(sample, run)
    if sigma == 0:  # one point fills the sample: take in those that differ from it
        others = [part.points[(part.points != sample[0]).any(axis=1)] for part in parts]
        thinned = [rows[:: len(rows) // _SAMPLE + 1] for rows in others]
        sigma = _core.median_distance(np.concatenate([sample, *thinned]), run)
    return Gaussian(_checks.length(sigma or 1.0, "the automatic sigma"))


def warn_if_uninformative(problem: Problem, kernel: Gaussian, run: _core.Run) -> None:
    """Warn when the kernel is nearly 1 for every pair of points, or nearly 0."""
    extent = problem.extent()
    if extent == 0:
        return
    if extent * _TOO_WIDE < problem.sigma:
        warn(
            f"sigma is too large for the data: {kernel} is {problem.sigma / extent:.3g} times its "
            "extent, so only total weights and means count. Use a smaller sigma, or leave it out"
        )
    elif not _core.has_close_pair(problem.core, _TOO_NARROW * problem.sigma, run):
        warn(
            f"sigma is too small for the data: with {kernel}, none of the points tried has "
            f"another within {_TOO_NARROW} sigma, so only the weights count. Use a larger sigma, "
            "or leave it out"
        )
