"""Poses worth refining, found without a start."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from .. import _core
from .._checks import Array
from .motion import Pose
from .normals import Even, Level
from .scans import Scan

_MODEL = 1024  # points at most, whose pairs are all tabulated
_WITNESSES = 128  # points that give a pose its first score
_TWINS = 200  # points whose twins are looked for
_COINCIDENT = 0.15  # of the spacing: closer points are taken for the same


def voted(level: Level, across: int, count: int) -> list[Pose]:
    """Up to `count` different poses on which many pairs of points with directions agree."""
    swap = len(level.p.cloud) < len(level.q.cloud)
    model, scene = (level.p, level.q) if swap else (level.q, level.p)
    dim = model.axes.shape[1]

    def spatial(even: Even) -> list[Array]:
        arrays = even.cloud.points, even.directions(across)
        return [np.pad(array, ((0, 0), (0, 3 - dim))) for array in arrays]

    size = len(scene.cloud)
    references = min(size, max(300, size // 6))
    points = model.cloud.points
    extent = 2 * float(np.quantile(np.linalg.norm(points - points.mean(axis=0), axis=1), 0.9))
    step = max(level.radius, extent / 50)
    table = [array[:_MODEL] for array in spatial(model)]
    ballots = _core.scan_votes(
        table[0], table[1], *spatial(scene), references, step, dim == 2, scene.cloud.run
    )
    cross = ballots[:, 7:].reshape(-1, 3, 3)[:, :dim, :dim]
    rotations, shifts = _fit(cross, ballots[:, 1 : 1 + dim], ballots[:, 4 : 4 + dim])

    some = _spread(len(points), _WITNESSES)
    turned = rotations.transpose(0, 2, 1)
    rows, distances = scene.cloud.nearest(points[some] @ turned + shifts[:, None], 1.5 * step)
    directions = model.directions(across)[some] @ turned
    cosines = np.einsum("pnd,pnd->pn", directions, scene.directions(across)[rows])
    weights = model.rarity(across, model.directions(across)[some])
    scores = (np.exp(-0.5 * (distances / step) ** 2) * cosines**4 * weights).sum(axis=1)

    # Votes favour features that match, and scores a large overlap. The two rankings take turns.
    rankings = (np.argsort(-merit, kind="stable") for merit in (scores, ballots[:, 0]))
    order = np.column_stack(list(rankings)).ravel()
    poses = distinct((Pose(rotations[i], shifts[i]) for i in order), points, 2 * step, count)
    return [inverse(pose) for pose in poses] if swap else poses


def principal(level: Level) -> list[Pose]:
    """The poses that match the centres and principal axes, which suits scans of the same part."""
    centres, axes = [], []
    for even in (level.p, level.q):
        centres.append(even.cloud.points.mean(axis=0))
        offsets = even.cloud.points - centres[-1]
        axes.append(np.linalg.eigh(np.einsum("ni,nj->ij", offsets, offsets))[1])
    signs = itertools.product((1, -1), repeat=len(centres[0]))
    turns = ((axes[0] * sign) @ axes[1].T for sign in signs)
    return [Pose(r, centres[0] - r @ centres[1]) for r in turns if np.linalg.det(r) > 0]


def coincident(p: Scan, q: Scan, count: int) -> list[Pose]:
    """Poses that put many points right on top of others, as when both come from one cloud.

    A point's twin has the same distances to its nearest neighbours. This needs no surface.
    """
    swap = len(p.whole) < len(q.whole)
    small, large = (p, q) if swap else (q, p)
    run, dim = large.whole.run, large.whole.points.shape[1]
    most = small.neighbours.shape[1]
    few = len(large.whole) <= _TWINS
    fits = []
    for k in sorted({most, min(dim, most)} if few else {most}):
        tree = _core.ScanTree(large.distances[:, 1:k], run)
        twins = tree.nearest(small.distances[:_TWINS, 1:k], 4 if few else 1, math.inf, run)[0]
        sources = small.whole.points[small.neighbours[:_TWINS, :k]].repeat(twins.shape[1], axis=0)
        targets = large.whole.points[large.neighbours[twins.ravel(), :k]]
        source, target = sources.mean(axis=1), targets.mean(axis=1)
        cross = np.einsum("pki,pkj->pij", targets - target[:, None], sources - source[:, None])
        fits.append(_fit(cross, source, target))
    rotations, shifts = (np.concatenate(parts) for parts in zip(*fits, strict=True))

    points = small.whole.points[-_WITNESSES:]
    reach = _COINCIDENT * min(p.spacing, q.spacing)
    moved = points @ rotations.transpose(0, 2, 1) + shifts[:, None]
    scores = np.exp(-((2 * large.whole.nearest(moved, reach)[1] / reach) ** 2)).mean(axis=1)
    order = np.argsort(-scores, kind="stable")
    order = order[scores[order] >= max(0.15, 0.7 * scores.max())]
    poses = distinct((Pose(rotations[i], shifts[i]) for i in order), points, 4 * reach, count)
    return [inverse(pose) for pose in poses] if swap else poses


def distinct(poses: Iterable[Pose], points: Array, gap: float, count: int) -> list[Pose]:
    """The first `count` poses that each put the points further than `gap` from the earlier ones."""
    centre = points.mean(axis=0)
    offsets = points - centre
    variances, axes = np.linalg.eigh(np.einsum("ni,nj->ij", offsets, offsets) / len(points))
    root = axes * np.sqrt(variances.clip(0))
    kept: list[Pose] = []
    places = np.empty((count, root.size + len(centre)))
    for pose in poses:
        # The distance between two of these is the root mean square distance between the points.
        place = np.append(pose.rotation @ root, pose.rotation @ centre + pose.translation)
        if (((places[: len(kept)] - place) ** 2).sum(axis=1) > gap**2).all():
            places[len(kept)] = place
            kept.append(pose)
            if len(kept) == count:
                break
    return kept


def inverse(pose: Pose) -> Pose:
    return Pose(pose.rotation.T, -pose.translation @ pose.rotation)


def _fit(cross: Array, sources: Array, targets: Array) -> tuple[Array, Array]:
    """Least-squares motions, from matched points' means and sums of target × sourceᵀ."""
    left, _, right = np.linalg.svd(cross)
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    rotations = left @ right
    return rotations, targets - np.einsum("pij,pj->pi", rotations, sources)


def _spread(total: int, size: int) -> slice:
    return slice(None, None, -(-total // size))
