"""Weighted points as plain lists, in units of σ."""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from .._shapes import PointSet

Point = tuple[float, ...]
Measure = list[tuple[Point, float]]
Points = PointSet | ArrayLike


def measures(P: Points, Q: Points, sigma: float) -> tuple[Measure, Measure]:
    """P and Q, centred on their common bounding box and divided by σ."""
    if not 0 < sigma < math.inf:
        raise ValueError(f"sigma must be a positive, finite number, not {sigma}")
    p, q = (shape if isinstance(shape, PointSet) else PointSet(shape) for shape in (P, Q))
    if p.dim != q.dim:
        raise ValueError(f"P has {p.dim}-D points but Q has {q.dim}-D points")
    axes = zip(*p.points.tolist(), *q.points.tolist(), strict=True)
    centre = [min(axis) / 2 + max(axis) / 2 for axis in axes]

    def scaled(shape: PointSet) -> Measure:
        return [
            (tuple((x - c) / sigma for x, c in zip(point, centre, strict=True)), weight)
            for point, weight in zip(shape.points.tolist(), shape.weights.tolist(), strict=True)
        ]

    return scaled(p), scaled(q)
