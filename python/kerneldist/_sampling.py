"""Independent draws from a shape. docs/bounds-shapes.md derives their error."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ._intervals import round_up, rounding
from ._reduce import interpolant
from ._reduce.smoothness import Smoothness
from ._shapes import Continuous, Density, OrientedPoints, PointSet, Shape
from ._shapes.complex import Complex

if TYPE_CHECKING:
    from numpy.random import Generator

_CHUNK = 1 << 18
_MOST_DRAWS = 2.0**53

#: The relative error of a shape's computed mass.
_MASS_ERROR = 1e-9

#: Each of up to 2³² cells is drawn with a chance that is off by at most 4u, and the mass errs too.
_SKEW = 2.0**-19 + 2 * _MASS_ERROR


def sample(
    shape: Shape, mass: float, smoothness: Smoothness, eps: float, delta: float, rng: "Generator"
) -> tuple[PointSet | OrientedPoints, float]:
    """A sample, and a bound on its distance that fails with probability at most `delta`."""
    kernel = smoothness.kernel
    if not kernel.positive_definite:
        raise ValueError(
            f"method='sample' has no bound for {kernel}, which is not positive definite: "
            "use method='quadrature' or 'grid'"
        )
    one_sign = shape._kind == "measure" and abs(shape.total_weight) >= (1 - _MASS_ERROR) * mass
    if kernel._needs_equal_totals and not one_sign:
        raise ValueError(
            "the Energy kernel needs equal total weights, which a sample keeps only for a measure "
            "of one sign: use method='quadrature' or 'grid'"
        )
    # The largest norm of a unit point mass.
    radius = math.sqrt(smoothness.bounds[0]) if smoothness.rough else float(smoothness.bounds[0])
    spread = radius * (1 + math.sqrt(-2 * math.log(delta)))
    bias = _bias(shape, mass, smoothness, radius)
    left = 0.995 * math.sqrt(eps) - bias
    if not left * math.sqrt(_MOST_DRAWS) > spread:
        raise ValueError(
            f"eps={eps:g} is below what a sample can prove here: use a larger eps, or "
            "method='quadrature'"
        )
    count = max(1, math.ceil((spread / left) ** 2))
    if isinstance(shape, Continuous):
        smoothness.require_room(count, 4 * shape.dim + 2, mend="method='quadrature'")
        drawn = _of_continuous(shape, mass, count, rng)
    else:
        assert isinstance(shape, (PointSet, OrientedPoints))
        drawn = _of_discrete(shape, count, rng)
    error = spread / math.sqrt(count) + bias
    if kernel._needs_equal_totals:
        excess = abs(drawn.total_weight - shape.total_weight) / mass + 2 * _MASS_ERROR
        excess += shape._weight_error / mass if isinstance(shape, Complex) else 0.0
        error = math.hypot(error, radius * math.sqrt(2 * excess))
    return drawn, round_up(error * mass)


def _bias(shape: Shape, mass: float, smoothness: Smoothness, radius: float) -> float:
    """For a unit of mass, how far rounding puts the mean of a draw from the shape."""
    if not isinstance(shape, Continuous):
        return radius * _SKEW
    lost = 0.0
    if isinstance(shape, Complex):
        lost = 3 * shape._weight_error / mass  # once in the chances, and twice in the directions
    elif isinstance(shape, Density) and shape._size is not None:
        lost = _doubt_of_mass(shape)
    furthest = sum([max(-low, high) for low, high in zip(shape._low, shape._high, strict=True)])
    moved = smoothness.of_rounding(rounding(96) * furthest, 0)
    return radius * (_SKEW + lost) + smoothness.distance(moved, 2)


def _doubt_of_mass(density: Density) -> float:
    """The relative error of a piecewise polynomial's mass, which is estimated if its sign changes.

    On a cell, the mean of |f| is at least |mean of f|, and at most the mean size of f's Bernstein
    coefficients. The two agree where those have one sign.
    """
    last = interpolant.DEGREES - 1
    to_bernstein = np.zeros((last + 1, last + 1))
    for j, k in np.ndindex(to_bernstein.shape):
        terms = [math.comb(k, i) ** 2 * math.comb(last - k, j - i) for i in range(j + 1)]
        to_bernstein[j, k] = (-1) ** k * (sum(terms[::2]) - sum(terms[1::2])) / math.comb(last, j)
    legendre = np.ldexp(density._grid.coefficients, -density._exponent)
    most = np.abs(interpolant._along_axes(to_bernstein, legendre)).sum()
    sizes = interpolant._along_axes(np.abs(to_bernstein).sum(axis=0)[None], np.abs(legendre))
    most += rounding((last + 2) * density.dim) * sizes.sum()
    most /= (last + 1) ** density.dim
    least = np.abs(np.ldexp(density.values, -density._exponent)).sum()
    return float(max(most / density._absolute - 1, 1 - least / density._absolute))


def _of_continuous(
    shape: Continuous, mass: float, count: int, rng: "Generator"
) -> PointSet | OrientedPoints:
    directed = shape._kind != "measure"
    points = np.empty((count, shape.dim))
    units = np.ones((count, shape.dim if directed else 1))
    columns = 3 if isinstance(shape, Complex) else shape.dim + 1
    for start in range(0, count, _CHUNK):
        rows = slice(start, start + _CHUNK)
        points[rows], found = shape._sample(rng.random((len(points[rows]), columns)))
        if directed or not isinstance(shape, Complex):
            units[rows] = found.reshape(len(found), -1)
    if not directed:
        return PointSet(points, units[:, 0] * (mass / count))
    weights = np.full(count, mass / count)
    return OrientedPoints(points, units, weights, oriented=shape._kind == "current")


def _of_discrete(
    shape: PointSet | OrientedPoints, count: int, rng: "Generator"
) -> PointSet | OrientedPoints:
    """A point that is drawn many times appears once, so the cost does not grow with `count`."""
    sizes = np.abs(shape.weights if isinstance(shape, PointSet) else shape._sizes())
    rows = np.flatnonzero(sizes)
    chances = sizes[rows] / sizes.sum()
    times = rng.multinomial(count, chances)
    drawn = times > 0
    rows = rows[drawn]
    weights = shape.weights[rows] / chances[drawn] * (times[drawn] / count)
    if isinstance(shape, PointSet):
        return PointSet(shape.points[rows], weights)
    return OrientedPoints(shape.points[rows], shape.vectors[rows], weights, oriented=shape.oriented)
