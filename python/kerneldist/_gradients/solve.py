"""Evaluate the witness on the shapes that move, ever more closely, until the goal is met."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._atoms import Atoms, lengths
from .._checks import Array
from .._cost import transform_is_quick
from .._fields.transform import require_usable, transform
from .._intervals import Enclosure, above, round_up, total
from .._kernels import Gaussian, Kernel
from .._options import Options
from .._problem import weight_unit
from .._reduce.smoothness import Smoothness
from .._refinement import _box, _near_origin, job_for
from .._results import Distance
from .._shapes import Continuous, Discrete, OrientedPoints, PointSet, Shape
from .._shapes.base import mass_of
from .._shapes.complex import Complex
from .._warnings import warn
from .cells import Vertices
from .points import Points
from .side import Field, Side

#: Tightening stops once a quantity is proven below this share of the most that it could be.
_NEGLIGIBLE = 1e-8
_MOST_PASSES = 8

_PROBES = 7  # points of each shape, besides its heaviest, behind a guess of the gradient's size


class Wanted(NamedTuple):
    """What is asked of one shape."""

    rows: bool = True
    weights: bool = False  # the derivatives by a PointSet's weights, as well as the rows
    normalized: bool = False  # a curve's or surface's total weight stays as it is


class Derivatives(NamedTuple):
    distance: Distance
    rows: list[Array | None]  # for each shape
    weights: list[Array | None]
    error: float  # of each row
    method: str


class _Aim(NamedTuple):
    """The accuracy wanted of some numbers or vectors."""

    rtol: float
    allowed: float  # by eps
    negligible: float

    def tolerance(self, size: float) -> float:
        """An error that is small enough, if the largest of them has that size."""
        relative = max(self.rtol * size, self.negligible - size) if self.rtol else 0.0
        return max(relative, self.allowed)


class _Pass(NamedTuple):
    fields: list[Field]  # for each side
    rows: list[Array]
    longest: float
    error: float
    method: str


def _require_slopes(kernel: Kernel, shapes: Sequence[Shape], method: str) -> None:
    """Refuse a kernel for which the shapes' gradient does not exist, or has no bound."""
    require_usable(kernel, shapes[0].dim, method, slopes=True)
    continuous = [shape for shape in shapes if isinstance(shape, Continuous)]
    if continuous and Smoothness.of(kernel, *_box(shapes)).rough:
        raise ValueError(
            f"{kernel} is too rough for a gradient with a {type(continuous[0]).__name__}: use "
            "Gaussian, Cauchy or a sum of them, or compare points, such as those of kd.discretize"
        )


def differentiate(
    shapes: Sequence[Shape], wanted: Sequence[Wanted], options: Options, run: _core.Run
) -> Derivatives:
    """D between two comparable shapes, and the derivatives of D² that are wanted."""
    _require_slopes(options.kernel or Gaussian(1.0), shapes, options.method)
    job = job_for(shapes, options, run)
    job.check()
    if job.is_zero():
        return _zero(shapes, wanted, job.distance(checked=False))
    discrete = all(isinstance(shape, Discrete) for shape in shapes)
    # A quadrature's error is in proportion to D, so continuous shapes need that first.
    distance = None if discrete else job.distance(checked=False)
    solver = _Solver(shapes, wanted, options._replace(kernel=job.kernel), run, distance)
    found = solver.solve()

    power = 2 * solver.exponent
    if distance is None and (energy := solver.energy(found)) is not None:
        energy = energy.scaled(power - job.exponent)
        if energy.lower > 0 and job.goal.met_by(energy):
            value, lower, upper = energy.root().scaled(job.exponent // 2)
            squared = energy.scaled(job.exponent).value
            distance = Distance(value, squared, lower, upper, found.method, job.kernel)
        elif energy.value > 0:
            job.goal = job.goal._replace(expected=0.9 * energy.value)
    distance = distance or job.distance(checked=False)

    rows: list[Array | None] = [None, None]
    weights: list[Array | None] = [None, None]
    with np.errstate(over="ignore"):
        for which, field, own in zip(solver.moving, found.fields, found.rows, strict=True):
            rows[which] = np.ldexp(own, power, out=own)
            if wanted[which].weights:
                weights[which] = np.ldexp((2, -2)[which] * field.values[:, 0], solver.exponent)
        # Scaling is exact, but for underflow in each coordinate, and for overflow.
        error = above(float(np.ldexp(found.error, power)) + shapes[0].dim * math.ulp(0.0))
        if np.isinf(np.ldexp(found.longest, power)):
            error = math.inf
    return Derivatives(distance, rows, weights, error, found.method)


def _zero(shapes: Sequence[Shape], wanted: Sequence[Wanted], distance: Distance) -> Derivatives:
    """The witness of equal shapes is 0 everywhere."""
    rows: list[Array | None] = [None, None]
    weights: list[Array | None] = [None, None]
    for which, shape in enumerate(shapes):
        if wanted[which].rows:
            assert isinstance(shape, (Complex, PointSet, OrientedPoints))
            points = shape.vertices if isinstance(shape, Complex) else shape.points
            rows[which] = np.zeros(points.shape)
            weights[which] = np.zeros(len(points)) if wanted[which].weights else None
    return Derivatives(distance, rows, weights, 0.0, distance.method)


def _longest(arrays: Sequence[Array]) -> float:
    """The length of the longest row."""
    squared = max(float(np.einsum("ij,ij->i", rows, rows).max()) for rows in arrays)
    if 1e-280 < squared < 1e280:
        return math.sqrt(squared)
    return max(float(lengths(rows).max()) for rows in arrays)


class _Solver:
    """Its weights are divided by 2**exponent, so that their total is near 1."""

    def __init__(
        self,
        shapes: Sequence[Shape],
        wanted: Sequence[Wanted],
        options: Options,
        run: _core.Run,
        distance: Distance | None,
    ) -> None:
        assert options.kernel is not None
        self._kernel, self._options, self._run = options.kernel, options, run
        self._discrete = distance is None
        self._shapes = shapes if self._discrete else _near_origin(shapes, self._kernel)
        self._smoothness = smoothness = Smoothness.of(self._kernel, *_box(self._shapes))
        masses = [mass_of(shape) for shape in self._shapes]
        unit = weight_unit(sum(masses))
        self.exponent = math.frexp(unit)[1] - 1
        self._factors = 1 / unit, -1 / unit
        self._mass, self._heavier = sum(masses) / unit, max(masses) / unit
        self._norm = 0.0 if distance is None else above(distance.upper / unit)

        self.moving = [which for which, own in enumerate(wanted) if own.rows]
        self._sides = [self._side(which, wanted[which].normalized) for which in self.moving]
        self._weighted = [at for at, which in enumerate(self.moving) if wanted[which].weights]
        self._weight = max(side.weight for side in self._sides)
        self._lever = max(side.lever for side in self._sides)

        # The most that F and its slope can be, for a source of size 1 and for one of mass 1.
        self._per_size = (
            float(smoothness.bounds[0]),
            float(smoothness.bounds[1]) / smoothness.length,
        )
        size = 1.0 if smoothness.rough else self._per_size[0]
        per_mass = size * self._per_size[0], size * self._per_size[1]
        rtol, eps, heavier = options.rtol, options.eps, self._heavier
        self._row_aim = _Aim(
            rtol,
            eps * heavier * self._weight / smoothness.length,
            _NEGLIGIBLE * heavier * self._weight * per_mass[1],
        )
        self._value_aim = _Aim(rtol, eps * heavier, _NEGLIGIBLE * heavier * per_mass[0])

    def _side(self, which: int, normalized: bool) -> Side:
        shape, factor = self._shapes[which], self._factors[which]
        if isinstance(shape, Complex):
            return Vertices(shape, factor, self._smoothness, self._norm, normalized)
        assert isinstance(shape, (PointSet, OrientedPoints))
        return Points.of(shape, factor)

    def solve(self) -> _Pass:
        tolerances = self._first_tolerances()
        found = self._evaluate(*tolerances)
        for _ in range(_MOST_PASSES):
            errors, allowed = self._standing(found)
            if (errors <= allowed).all() or (self._discrete and found.method == "exact"):
                break
            # The estimates are usually far better than their bounds, so aim by them.
            aims = np.where(errors <= allowed, 0.9 * allowed, np.minimum(0.8 * allowed, errors / 4))
            again = self._evaluate(*aims.tolist())
            finer = self._standing(again)[0]
            if (finer < errors)[errors > allowed].any():
                found = again
            if not (finer <= errors / 2)[errors > allowed].any():
                break  # at the rounding floor
        if not self._options.rtol and found.error > self._row_aim.allowed > 0:
            reached = self._options.eps * found.error / self._row_aim.allowed
            warn(
                f"eps={self._options.eps:g} is below what float64 can prove of this gradient; its "
                f"error holds, for eps={reached:.2g}"
            )
        return found

    def energy(self, found: _Pass) -> Enclosure | None:
        """D², if the pass has F at all points of both shapes."""
        sides = [side for side in self._sides if isinstance(side, Points)]
        if len(sides) < 2:
            return None
        parts = [side.energy(field) for side, field in zip(sides, found.fields, strict=True)]
        return total([Enclosure(value, value, value).widened(error) for value, error in parts])

    def _standing(self, found: _Pass) -> tuple[Array, Array]:
        """The errors of the rows and of F, and what the goal allows them."""
        allowed = [self._row_aim.tolerance(found.longest), math.inf]
        if self._weighted:
            size = _longest([found.fields[at].values for at in self._weighted])
            allowed[1] = self._value_aim.tolerance(size)
        return np.array([found.error, found.fields[0].value_error]), np.array(allowed)

    def _first_tolerances(self) -> tuple[float, float]:
        """For the rows and for F, from a guess of their sizes. No bound depends on it."""
        rows = value = 0.0
        if not self._discrete:
            # D² = ⟨P - Q, F⟩, so F reaches this on the shapes, and it varies over about one width.
            value = self._norm**2 / max(self._mass, 1e-30)
            rows = self._weight * value / self._smoothness.length
        elif self._options.rtol:
            sides = [side for side in self._sides if isinstance(side, Points)]
            parts = self._sources(0.0)[0]
            sizes = sum(part.size for part in parts), sum(len(side.points) for side in sides)
            method = self._options.method
            if method == "exact" or (method == "auto" and transform_is_quick(*sizes)):
                return 0.0, 0.0
            rows, value = self._probe(parts, [side.sample(_PROBES) for side in sides])
        with_energy = self._discrete and len(self._sides) == 2
        return (
            0.95 * self._row_aim.tolerance(rows),
            self._value_aim.tolerance(value) / 3 if with_energy or self._weighted else math.inf,
        )

    def _probe(self, parts: Sequence[Atoms], samples: Sequence[Points]) -> tuple[float, float]:
        """The longest row and the largest F among a few points, which the rest can only exceed."""
        at = np.concatenate([sample.points for sample in samples])
        few = Points(at, np.concatenate([sample.weights for sample in samples]))
        values, slopes, *_ = transform(
            parts, at, self._kernel, self._run, method="exact", tolerance=0.0, slope_tolerance=0.0
        )
        assert slopes is not None
        return _longest([few.rows(Field(values, slopes, 0.0, 0.0))[0]]), _longest([values])

    def _sources(self, rate: float) -> tuple[list[Atoms], float]:
        """Atoms for P less Q, and the norm of their error in the kernel's space."""
        parts, error = [], 0.0
        for shape, factor in zip(self._shapes, self._factors, strict=True):
            if isinstance(shape, Continuous):
                atoms, own = shape._reduce(self._smoothness, rate)
                error += own * abs(factor)
            else:
                assert isinstance(shape, Discrete)
                atoms = shape._atoms()
            parts.append(atoms.scaled(factor))
        return parts, error

    def _evaluate(self, row_tolerance: float, value_tolerance: float) -> _Pass:
        # A row errs by 2 (weight * the slope's error + lever * the value's error).
        each = row_tolerance / (4 if self._lever else 2)
        slope = each / self._weight if self._weight else math.inf
        value = min(each / self._lever if self._lever else math.inf, value_tolerance)
        # The sources, the sums and the means over cells share that.
        share = 1.0 if self._discrete else 1 / 3
        slope, value = share * slope, share * value

        size = min(value / self._per_size[0], slope / self._per_size[1], self._per_size[0] / 10)
        parts, error = self._sources(size / max(self._mass, 1e-30))
        nodes = [side.nodes(value, slope) for side in self._sides]
        found = transform(
            parts,
            np.concatenate(nodes) if len(nodes) > 1 else nodes[0],
            self._kernel,
            self._run,
            method=self._options.method,
            tolerance=value,
            slope_tolerance=slope,
        )
        assert found.slopes is not None
        field = Field(
            found.values,
            found.slopes,
            found.value_error + self._per_size[0] * error,
            found.slope_error + self._per_size[1] * error,
        )
        first = len(nodes[0])
        fields = [field.at(slice(first)), field.at(slice(first, None))][: len(nodes)]
        results = [side.rows(own) for side, own in zip(self._sides, fields, strict=True)]
        worst = round_up(max(error for _, error in results))
        rows = [own for own, _ in results]
        return _Pass(fields, rows, _longest(rows), worst, found.method)
