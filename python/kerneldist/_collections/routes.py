"""The two bulk routes to a table's entries, and the choice between them."""

import math

import numpy as np

from .. import _core, _cost
from .._atoms import Atoms, spread_rows
from .._checks import Array
from .._engines import closed_forms
from .._features.chunks import Resolution, read_piece
from .._intervals import Enclosure, rounding
from .._job import Job
from .._kernels import Kernel
from .._problem import Problem, problems_for
from .._reduce.smoothness import Smoothness
from .._shapes import Continuous, Discrete
from . import embedded, matrices
from .embedded import Embedded, SharedLattice
from .members import box_of
from .table import Table
from .workers import Workers

#: All vectors together take at most this much memory.
_MOST_BYTES = 4e9

#: D / W is first taken to be this, for a kernel with a peak of 1. Then a few shapes tell.
USUAL_DISTANCE = 0.02
_PROBES = 32
_MOST_PASSES = 3

#: Over that of noise, a first guess of the shapes' power at high frequencies.
SPECTRAL_LEVEL = 25


def fill(table: Table, kernel: Kernel, workers: Workers) -> None:
    """Closes what a bulk route can, if one is quicker than a distance a pair."""
    method = table.options.method
    if not table.open.any() or method not in ("auto", "exact", "ifgt"):
        return
    typical = typical_problems(table, kernel, workers.run)
    if typical is None:
        return
    crossed = sum([_cost.exact_seconds(p.parts[0].size ** 2, p) for p in typical])
    direct = _cost.fast_seconds(typical) if method != "exact" else math.inf
    if method != "exact" and SharedLattice.takes(kernel, table.shapes[0].dim):
        each = direct if method == "ifgt" else min(crossed, direct)
        _by_lattice(table, kernel, typical[0], each + _cost.PAIR_CALL, workers)
    worthwhile = table.open.sum() > len(table.shapes) and crossed < direct
    if method != "ifgt" and worthwhile and not any(map(closed_forms.takes, typical)):
        _by_self_terms(table, kernel, workers)


def _peak(kernel: Kernel) -> float:
    return math.fsum(weight for weight, _ in kernel._summands())


def _atoms(table: Table, index: int, kernel: Kernel, run: _core.Run) -> Atoms:
    """For a smooth kernel, a continuous shape's are fine enough for the usual distance."""
    shape = table.shapes[index]
    if isinstance(shape, Discrete):
        return shape._atoms()
    distance = USUAL_DISTANCE / 4 * math.sqrt(_peak(kernel))
    rate = 0.1 * table.promise.tolerance(distance) / distance
    wanted = Resolution(kernel, shape.dim, 81 * rate * math.sqrt(_peak(kernel)))
    return read_piece(shape, f"shapes[{index}]", wanted, run).atoms


def typical_problems(table: Table, kernel: Kernel, run: _core.Run) -> list[Problem] | None:
    """The problems of one shape of middling size; None if shapes must be reduced pair by pair."""
    shapes = table.shapes
    continuous = any(isinstance(shape, Continuous) for shape in shapes)
    if continuous and Smoothness.of(kernel, *box_of(shapes)).rough:
        return None
    probes = [_atoms(table, i, kernel, run) for i in spread_rows(len(shapes), min(len(shapes), 5))]
    return problems_for([sorted(probes, key=lambda a: a.size)[len(probes) // 2]], kernel, run)[0]


def _by_lattice(
    table: Table, kernel: Kernel, typical: Problem, pair_seconds: float, workers: Workers
) -> None:
    count, box = len(table.shapes), box_of(table.shapes)
    distance = USUAL_DISTANCE * math.sqrt(_peak(kernel))
    level = min(SPECTRAL_LEVEL / typical.size, 1.0)
    for attempt in range(-(count > 4 * _PROBES), _MOST_PASSES):
        try:
            features = SharedLattice(kernel, box, table.promise, distance, level)
        except ValueError:  # too many features
            return
        length = features.n_features * typical.channels
        seconds = _cost.collection_seconds(typical, length, count, math.prod(table.size))
        if 8 * count * length > _MOST_BYTES or seconds > pair_seconds * table.open.sum():
            return
        if attempt < 0:
            shapes = [table.shapes[index] for index in spread_rows(count, _PROBES)]
            probe = Table(shapes, _PROBES, table.options)
            vectors = embedded.embed(features, shapes, probe.unit, workers)
            seen = offer_vectors(probe, vectors, workers.run, only_open=False)
            distance = 0.7 * hardest(table, seen, distance)
        else:
            vectors = embedded.embed(features, table.shapes, table.unit, workers)
            seen = offer_vectors(table, vectors, workers.run, only_open=True)
            # Equal shapes stay open on any lattice.
            if seconds > pair_seconds * len(seen):
                return
            distance = min(0.6 * hardest(table, seen, distance), distance / 2)
        masses = probe.masses if attempt < 0 else table.masses
        if attempt >= 0 or (vectors.loss**2 > features.eps / 3 * masses**2).mean() > 0.1:
            level = 1
        del vectors


def hardest(table: Table, distances: Array, otherwise: float) -> float:
    """Nearly the least distance. With `eps` alone, errors in norm cost most at the largest."""
    if not len(distances):
        return otherwise
    return float(np.quantile(distances, 0.01) if table.promise.rtol else 2 * distances.max())


def _middle(vectors: Array) -> Array:
    """A median, so that one heavy shape costs the others no precision."""
    middle: Array = np.median(vectors[spread_rows(len(vectors), min(len(vectors), 9))], axis=0)
    return middle


def offer_vectors(table: Table, vectors: Embedded, run: _core.Run, *, only_open: bool) -> Array:
    """Offers all entries. Returns D / W for those that are not plainly 0, or the open ones."""
    rows = table.size[0]
    vectors = embedded.centred(vectors, _middle(vectors.vectors))
    others = None if table.square else vectors.vectors[rows:]
    products = _core.gram(vectors.vectors[:rows], others, run)
    seen = []
    for block in table.blocks():
        a, b = vectors.take(block[0]), vectors.take(table.of_columns(block[1]))
        found = embedded.distances(a, b, products[block])
        counted = table.open[block].copy()
        table.offer(block, found, "ifgt")
        masses = table.pair_masses(block)
        counted = (table.open[block] if only_open else counted) & (found.distance > 1e-6 * masses)
        seen.append(found.distance[counted] / masses[counted])
    return np.concatenate(seen)


def _by_self_terms(table: Table, kernel: Kernel, workers: Workers) -> None:
    """D² = κ(P, P) + κ(Q, Q) - 2 κ(P, Q), by exact sums, with each shape's own term made once."""
    options = table.options._replace(method="exact")
    count = len(table.shapes)
    parts = workers.map(lambda i, run: _atoms(table, i, kernel, run).scaled(1 / table.unit), count)
    errors = np.array([part.error for part in parts])
    parts = [part._replace(error=0.0) for part in parts]

    def value(pair: list[Atoms], run: _core.Run) -> Enclosure:
        job = Job(pair, options, run, cross=len(pair) == 2)
        job.goal = job.goal._replace(rtol=1.0)  # an exact sum has nothing to tighten
        return job.solve().found.scaled(job.exponent)

    def sums(pairs: list[list[Atoms]]) -> tuple[Array, Array]:
        found = workers.map(lambda index, run: value(pairs[index], run), len(pairs))
        return np.array([f.value for f in found]), np.array([f.radius for f in found])

    own, own_widths = sums([[part] for part in parts])
    for block in table.blocks():
        rows, columns = block[0], table.of_columns(block[1])
        wanted = table.open[block]
        cross, widths = np.zeros(wanted.shape), np.zeros(wanted.shape)
        cross[wanted], widths[wanted] = sums(
            [[parts[rows.start + i], parts[columns.start + j]] for i, j in np.argwhere(wanted)]
        )
        sizes = np.add.outer(np.abs(own[rows]), np.abs(own[columns])) + 2 * np.abs(cross)
        widths = np.add.outer(own_widths[rows], own_widths[columns]) + 2 * widths
        squared = np.add.outer(own[rows], own[columns]) - 2 * cross
        moved = np.add.outer(errors[rows], errors[columns])
        table.offer(
            block, matrices.displaced(squared, widths + rounding(2) * sizes, moved), "exact"
        )
