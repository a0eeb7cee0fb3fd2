"""The proven worst difference between two weighted point sets over all balls.

docs/bounds-balls.md has the argument. Its R is the largest |w(H) - w(everything) / 2| over balls
and their complements H.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .lifting import centred, lift

_Array = NDArray[np.float64]

_U = 2.0**-53
_WORK = 2e9  # visits to nodes in one proof: about a minute on two cores
_TIE_WORK = 1e5  # what setting up a search costs, in visits
_TIE_DEPTH = 4
_FAR = 2.0**60  # times the bulk's size; squares of more would leave the search too little range
# The work grows as eps^(-2 dim). Near these it reaches _WORK for large, evenly spread inputs.
_LEAST_EPS = {1: 1e-4, 2: 0.01, 3: 0.1}


def ball_refusal(dim: int, eps: float) -> str | None:
    """Why no proof over all balls is within reach, or None if one is."""
    if dim not in _LEAST_EPS:
        return f"a proof over all balls is out of reach in {dim} dimensions (the most is 3)"
    if eps < _LEAST_EPS[dim]:
        return f"a proof over all balls in {dim}-D is out of reach below eps={_LEAST_EPS[dim]:g}"
    return None


def ball_discrepancy(
    points: _Array, signed: _Array, goal: float, run: _core.Run, *, blur: float = 0.0
) -> tuple[float, float]:
    """Bounds (lower, upper) on the largest |sum of `signed` inside| over all closed balls.

    Both always hold. The search ends soon after upper <= goal, or once lower > goal, or when its
    work runs out. The gap between them is at least |sum of signed|, which should be about zero.

    Each point may truly lie `blur` from where it is given. Equal points then count as distinct, so
    merge repeats before whatever blurs them.
    """
    mass = float(np.abs(signed).sum())
    # Covers the merging of repeats, and the sums and differences of weights made in this module.
    slack = 4 * (len(signed) + 8) * _U * mass
    if blur == 0:
        points, signed = _merged(points, signed)
    if not signed.all():
        points, signed = points[signed != 0], signed[signed != 0]
    shift = abs(float(signed.sum())) / 2 + slack
    lower, upper = _Proof(run, blur).bracket(points, signed, goal - shift, 0)
    return max(0.0, lower - shift), upper + shift


def _merged(points: _Array, signed: _Array) -> tuple[_Array, _Array]:
    if np.diff(np.sort(points[:, 0] / 2)).all():
        return points, signed
    order = np.lexsort(points.T)
    points = points[order]
    starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
    return points[starts], np.add.reduceat(signed[order], starts)


class _Proof:
    """A search, and those of its ties, which share one allowance of work."""

    def __init__(self, run: _core.Run, blur: float) -> None:
        self._run = run
        self._blur = blur
        self._work = _WORK

    def bracket(
        self, points: _Array, signed: _Array, goal: float, depth: int
    ) -> tuple[float, float]:
        """Bounds on R."""
        exact = self._blur == 0
        if len(points) <= 2:  # a ball can hold any subset
            most = float(np.abs(signed).sum()) / 2
            return most if exact else 0.0, most
        moved, errors = centred(points, self._blur)
        near = np.abs(moved).max(axis=1) < _FAR
        if not near.all():
            lost = float(np.abs(signed[~near]).sum()) / 2
            lower, upper = self.bracket(points[near], signed[near], goal - lost, depth)
            return lower - lost, upper + lost
        lifted, errors = lift(points, moved, errors, exact=exact)
        lower, upper, ties, work = _core.ball_search(
            lifted, errors, signed, goal, self._work, exact and depth < _TIE_DEPTH, self._run
        )
        self._work -= work + _TIE_WORK
        for rows, offset, bound in sorted(ties, key=lambda tie: -tie[2]):
            hopeful = max(lower, upper, offset) <= goal and self._work > 0
            if hopeful and bound > upper and len(rows) < len(points):
                _, alone = self.bracket(points[rows], signed[rows], goal - offset, depth + 1)
                upper = max(upper, min(bound, math.nextafter(offset + alone, math.inf)))
            else:
                upper = max(upper, bound)
        return lower, upper
