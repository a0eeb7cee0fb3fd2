"""Registration of scans that overlap in part."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .. import _checks, _core
from .._checks import Array
from .._inputs import ShapeLike, as_shape, as_shapes
from .._runtime import Runtime
from .._shapes import PointSet
from . import candidates, scans
from .local import refine
from .motion import Motion, Pose
from .normals import Level, ladder
from .overlap import Overlap, firmness

_SIGMA = 0.8  # in radii of a level: wide enough to blur its points into a surface
_STARTS = 24
_SURVIVORS = (8, 4, 3)  # poses kept after the first level, the second, and each later one
_HOPELESS = 0.5  # of the best similarity: poses below it are dropped
_JURY = 1200  # points of each scan that judge the last poses
_WITNESSES = 8000  # and that fit the winner
_RIVAL = 0.85  # of the winner's score: a different pose above it makes the result ambiguous
_LOOSE = 0.05  # so does a firmness below this


@dataclass(frozen=True, repr=False, eq=False)
class Registration(Motion):
    """The motion that `register` found. It carries no proof.

    Attributes
    ----------
    rotation : ndarray of shape (d, d)
    translation : ndarray of shape (d,)
        A point q of Q moves to ``rotation @ q + translation``. See also `matrix` and `apply`.
    overlap : float
        The share of Q, by area, that lies within two point spacings of P after the motion.
    ambiguous : bool
        Whether a different pose scores nearly as well, or the overlap can slide along itself.
    """

    overlap: float
    ambiguous: bool

    def __repr__(self) -> str:
        doubt = ", ambiguous" if self.ambiguous else ""
        return f"Registration({self._describe()}, overlap {self.overlap:.0%}{doubt})"


def register(
    P: ShapeLike, Q: ShapeLike, *, threads: int | None = None, progress: bool = False
) -> Registration:
    """Find the rigid motion that puts the scan Q onto the scan P, where they overlap in part.

    It needs no start and no length scale, and always gives the same answer for the same points.
    The search is global but not exhaustive, so unlike `align` it proves nothing.

    Parameters
    ----------
    P, Q : shape, array_like of shape (n, d), or path
        In 2-D or 3-D, and in the same unit. Only where they lie matters: density is evened out,
        normals are estimated, and weights count only in that a point of weight 0 is left out.
    threads : int, optional
        By default, all that OpenMP offers. The result does not depend on it.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Registration

    Examples
    --------
    >>> import kerneldist as kd
    >>> x, y = np.random.default_rng(0).random((2, 8000))
    >>> land = np.column_stack([x, y, 0.2 * np.sin(9 * x * y) * np.cos(5 * x + 3 * y**2)])
    >>> west, east = land[::2][x[::2] < 0.8], land[1::2][x[1::2] > 0.3]
    >>> found = kd.register(west, east[:, [1, 2, 0]] + 5)
    >>> bool(np.abs(found.apply(east[:, [1, 2, 0]] + 5) - east).max() < 0.005), found.ambiguous
    (True, False)
    """
    runtime = Runtime(threads, _checks.flag(progress, "progress"))
    with runtime as outer:
        # The core's calls are many and short, so the bar follows the stages instead.
        run = _core.Run(outer.threads)
        return _register(*_points(P, Q, run), run, runtime._report if progress else lambda _: None)


def _points(P: ShapeLike, Q: ShapeLike, run: _core.Run) -> tuple[Array, Array]:
    p, q = as_shape(P, "P", run), as_shape(Q, "Q", run)
    if p.dim != q.dim or (isinstance(p, PointSet) and isinstance(q, PointSet)):
        p, q = as_shapes({"P": p, "Q": q}, run)
    if p.dim not in (2, 3):
        raise ValueError(
            f"register needs 2-D or 3-D points, one a row, but P and Q are {p.dim}-D: keep only "
            "the columns of coordinates, or use align"
        )
    return scans.distinct_points(p, "P"), scans.distinct_points(q, "Q")


def _register(
    p_points: Array, q_points: Array, run: _core.Run, advance: Callable[[float], None]
) -> Registration:
    if min(len(p_points), len(q_points)) == 1:
        shift = p_points[0] - q_points[0]
        return Registration(np.eye(len(shift)), shift, 1 / len(q_points), True)
    (p_centre, p_size), (q_centre, q_size) = map(scans.centre_and_size, (p_points, q_points))
    unit = 2 * max(p_size, q_size, 5e-324)
    p, q = scans.prepare(p_points, p_centre, unit, run), scans.prepare(q_points, q_centre, unit, run)
    advance(0.1)
    levels, across = ladder(p, q)
    coarse = levels[0]
    advance(0.2)

    copies = candidates.coincident(p, q, 3)
    poses = candidates.voted(coarse, across, _STARTS) + candidates.principal(coarse)
    for depth, level in enumerate(levels):
        advance(0.4 + 0.5 * depth / len(levels))
        poses = _narrow(level, across, poses, _SURVIVORS[min(depth, 2)], coarse, run)
    advance(0.9)

    jury = Overlap(p, q, levels[-1], across, _JURY)
    poses = [jury.fit(pose, steps=8) for pose in copies + poses]
    scores = jury.scores(poses)
    order = np.argsort(-scores, kind="stable")
    close = (poses[i] for i in order if scores[i] >= _RIVAL * scores.max())
    best, *rivals = _different(close, coarse, 2)
    overlap = Overlap(p, q, levels[-1], across, _WITNESSES)
    best = overlap.fit(best, steps=20)
    ambiguous = bool(rivals) or firmness(coarse, across, best) < _LOOSE
    import os
    if os.environ.get("DBG"): print("   ", across, [(round(l.radius/max(p.spacing,q.spacing),1), len(l.p.cloud), len(l.q.cloud)) for l in levels], len(copies), scores.round(), round(firmness(coarse, across, best),3))
    translation = p_centre + unit * best.translation - best.rotation @ q_centre
    return Registration(best.rotation, translation, overlap.share(best), ambiguous)


def _narrow(
    level: Level, across: int, poses: list[Pose], count: int, coarse: Level, run: _core.Run
) -> list[Pose]:
    """Climb from each pose to a peak of the similarity at this level's σ, and keep the best."""
    (p, kind), (q, _) = level.p.atoms(across), level.q.atoms(across)
    swap = p.size < q.size  # moving the smaller scan is cheaper
    if swap:
        p, q, poses = q, p, [candidates.inverse(pose) for pose in poses]
    sigma = _SIGMA * level.radius
    peaks = refine(p, q, kind, sigma, poses, run, tolerance=0.03, steps=8, rough=True)
    if swap:
        peaks = [(candidates.inverse(pose), value) for pose, value in peaks]
    peaks.sort(key=lambda peak: -peak[1])
    least = _HOPELESS * max(peaks[0][1], 0)
    return _different([peaks[0][0], *(x for x, value in peaks[1:] if value >= least)], coarse, count)


def _different(poses: Iterable[Pose], coarse: Level, count: int) -> list[Pose]:
    """Poses differ if they move the smaller scan against the larger by a coarse radius."""
    if len(coarse.q.cloud) <= len(coarse.p.cloud):
        return candidates.distinct(poses, coarse.q.cloud.points, coarse.radius, count)
    undone = map(candidates.inverse, poses)
    kept = candidates.distinct(undone, coarse.p.cloud.points, coarse.radius, count)
    return [candidates.inverse(pose) for pose in kept]
