"""A matrix of distances in tiles. The shapes and their vectors stay on the workers."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core, _cost
from .._atoms import spread_rows
from .._checks import ONE_THREAD, Array
from .._collections import embedded, routes
from .._collections.embedded import Embedded, SharedLattice
from .._collections.matrices import Distances
from .._collections.members import box_of
from .._collections.pairwise import Pairwise, check, listed_pair
from .._collections.table import Table
from .._collections.workers import Workers
from .._columns import warn_of_swamping
from .._features.chunks import read_piece
from .._features.tally import length as norm
from .._inputs import ShapeLike
from .._intervals import rounding
from .._kernels import Kernel
from .._options import Options, Seed
from .._spectra import DEFAULT_DELTA, generator
from . import _members, _tasks
from ._maps import Lattice, peak_of
from ._members import Members, Reading
from ._tasks import Session

#: The most that the vectors, or the shapes, along one side of a tile take.
_SIDE_BYTES = 2**27
#: Longer vectors would cut the matrix into too many tiles, each of which moves them.
_MOST_LENGTH = 2**21
_MOST_DIRECT_SIDE = 128
_PROBES = 32
_MOST_PASSES = 3

_Tile = tuple[slice, slice]


def pairwise(
    shapes: Iterable[ShapeLike],
    others: Iterable[ShapeLike] | None = None,
    *,
    sigma: ArrayLike | None = None,
    kernel: Kernel | None = None,
    method: str = "auto",
    rtol: float | None = None,
    eps: float | None = None,
    delta: float | None = None,
    rng: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> Pairwise:
    """`kerneldist.pairwise`, with the shapes read, embedded and compared on the workers.

    Parameters
    ----------
    shapes, others : iterable of paths, shapes or arrays, or of `Delayed` ones
        Every worker must find the files at the same absolute paths, and they must not change during
        the call. Shapes in memory are sent to the workers.
    sigma, kernel, method, rtol, eps, delta, rng, progress : optional
        As in `kerneldist.pairwise`.
    threads : int, optional
        The tasks that Dask's local scheduler runs at once. A cluster keeps its own size.

    Returns
    -------
    Pairwise

    Examples
    --------
    >>> import kerneldist.dask
    >>> kerneldist.dask.pairwise([[0.0], [1.0]], sigma=1).distance.round(3)
    array([[0.   , 0.887],
           [0.887, 0.   ]])
    """
    options = Options.checked(sigma, kernel, method, rtol, eps, delta, rng)
    values, rows = listed_pair(shapes, others)
    session, members = Session(threads, progress), Members(values)
    facts = members.survey(session, probed=options.kernel is None)
    kernel = options.kernel or _members.automatic_kernel(facts, session)
    table = Table([own.outline for own in facts], rows, options._replace(kernel=kernel))
    at_once = max(_SIDE_BYTES // max(1, *(own.size for own in facts)), 1)
    few = sorted({0, len(members) - 1, *spread_rows(len(members), min(len(members), 5, at_once))})
    (costs,) = session.compute([members.task(_try_out, few, options=table.options)])
    if costs and table.open.any():
        _by_lattice(table, kernel, costs, members, session)
    _directly(table, at_once, members, session)
    found, method, chance = table.finished()
    return Pairwise(*found, method, kernel, chance)


class _Costs(NamedTuple):
    """A typical shape's size, and seconds as the cost model has them."""

    atoms: int
    channels: int
    pair: float  # a distance without the lattice
    shape: float  # embedding a shape,
    feature: float  # and more for each number in its vector
    product: float  # one term of a dot product


def _try_out(reading: Reading, options: Options) -> _Costs | None:
    """Checks the kernel on a few shapes. None if a lattice cannot take them."""
    shapes, kernel = [shape for _, shape in reading], options.kernel
    assert kernel is not None
    if any(shape._header for shape in shapes):
        warn_of_swamping(shapes, kernel)
    check(shapes, options, ONE_THREAD)
    if options.method not in ("auto", "ifgt") or not SharedLattice.takes(kernel, shapes[0].dim):
        return None
    typical = routes.typical_problems(Table(shapes, len(shapes), options), kernel, ONE_THREAD)
    if typical is None:
        return None
    pair = _cost.fast_seconds(typical)
    if options.method == "auto":
        pair = min(pair, sum(_cost.exact_seconds(p.parts[0].size ** 2, p) for p in typical))
    counts = (0, 1, 0), (1, 1, 0), (1, 0, 1)
    shape, longer, product = (_cost.collection_seconds(typical[0], *each) for each in counts)
    atoms, channels = typical[0].size, typical[0].channels
    return _Costs(atoms, channels, pair + _cost.PAIR_CALL, shape, longer - shape, product)


def _by_lattice(
    table: Table, kernel: Kernel, costs: _Costs, members: Members, session: Session
) -> None:
    """The passes of `routes`: a few shapes tell how fine a lattice the closest pairs need."""
    count, box = len(members), box_of(table.shapes)
    distance = routes.USUAL_DISTANCE * math.sqrt(peak_of(kernel))
    level = min(routes.SPECTRAL_LEVEL / costs.atoms, 1.0)
    for attempt in range(-(count > 4 * _PROBES), _MOST_PASSES):
        try:
            features = Lattice(kernel, box, table.promise, distance, level)
        except ValueError:  # too many features
            return
        length = features.n_features * costs.channels
        seconds = count * (costs.shape + length * costs.feature)
        seconds += math.prod(table.size) * length * costs.product
        if length > _MOST_LENGTH or seconds > costs.pair * table.open.sum():
            return
        if attempt < 0:
            chosen = spread_rows(count, _PROBES).tolist()
            probe = Table([table.shapes[index] for index in chosen], _PROBES, table.options)
            seen, _, lossy = _offer(probe, chosen, features, length, members, session)
            distance = 0.7 * routes.hardest(table, seen, distance)
            level = 1.0 if lossy > 0.1 else level
        else:
            _, seen, _ = _offer(table, list(range(count)), features, length, members, session)
            if seconds > costs.pair * len(seen):  # equal shapes stay open on any lattice
                return
            distance = min(0.6 * routes.hardest(table, seen, distance), distance / 2)
            level = 1.0


def _tiles(table: Table, side: int) -> Iterator[_Tile]:
    """Those that have an open entry."""
    rows, columns = table.size
    for top in range(0, rows, side):
        for left in range(top * table.square, columns, side):
            tile = slice(top, min(top + side, rows)), slice(left, min(left + side, columns))
            if table.open[tile].any():
                yield tile


def _offer(
    table: Table,
    indices: list[int],
    features: Lattice,
    length: int,
    members: Members,
    session: Session,
) -> tuple[Array, Array, float]:
    """Embeds each shape once. Returns D / W of the entries that were open, and that still are.

    Last comes the share of shapes that lose more to the lattice than it was planned for.
    """
    side = max(min(math.isqrt(4 * len(indices)), _SIDE_BYTES // (8 * length)), 1)
    tiles = [(tile, tile[0], table.of_columns(tile[1])) for tile in _tiles(table, side)]
    shared = _tasks.constant(features)
    parts = {
        begin: [
            members.task(_embed, indices[batch.start : batch.stop], shared, unit=table.unit)
            for batch in members.batches(begin, end)
        ]
        for begin, end in sorted({(s.start, s.stop) for _, *sides in tiles for s in sides})
    }
    centre = _tasks.task(_centre, *parts[min(parts)])
    blocks = {begin: _tasks.task(_block, centre, *own) for begin, own in parts.items()}
    nodes = [_tasks.task(_compare, blocks[a.start], blocks[b.start]) for _, a, b in tiles]
    steps = [*(node for own in parts.values() for node in own), *nodes]
    results = session.compute([*nodes, *(_tasks.task(_losses, b) for b in blocks.values())], steps)
    losses = zip(blocks, results[len(nodes) :], strict=True)
    excess = [own**2 > features.eps / 3 * table.masses[at:][: len(own)] ** 2 for at, own in losses]
    before, after = [], []
    for (tile, *_), found in zip(tiles, results, strict=False):
        masses = table.pair_masses(tile)
        counted = table.open[tile] & (found.distance > 1e-6 * masses)
        table.offer(tile, found, "ifgt")
        before.append(found.distance[counted] / masses[counted])
        after.append(before[-1][table.open[tile][counted]])
    return np.concatenate(before), np.concatenate(after), float(np.concatenate(excess).mean())


def _embed(reading: Reading, features: Lattice, unit: float) -> Embedded:
    vectors, bounds = [], []
    for name, shape in reading:
        piece = read_piece(shape, name, features._resolution, ONE_THREAD)
        vector, tally = features._features(piece, ONE_THREAD)
        vectors.append(vector / unit)
        bounds.append((tally.drift / unit, tally.loss / unit, tally.error / unit))
    drift, loss, error = np.array(bounds).T
    return Embedded(np.array(vectors), drift, loss, error, np.zeros(len(vectors)))


def _centre(*parts: Embedded) -> Array:
    """Any vector would do for the bounds, if all shapes get the same one."""
    return np.asarray(np.concatenate([part.vectors for part in parts]).mean(axis=0))


def _block(centre: Array, *parts: Embedded) -> tuple[Embedded, Array]:
    whole = Embedded(*(np.concatenate(field) for field in zip(*parts, strict=True)))
    return embedded.centred(whole, centre), centre


def _losses(block: tuple[Embedded, Array]) -> Array:
    return block[0].loss


def _compare(first: tuple[Embedded, Array], second: tuple[Embedded, Array]) -> Distances:
    (a, centre), (b, other) = first, second
    if not np.array_equal(centre, other):  # it was lost, and made again on another kind of CPU
        shift = other - centre
        b = b._replace(vectors=b.vectors.copy(), drift=b.drift + rounding(2) * norm(shift))
        b = embedded.centred(b, -shift)
    # An array that came from another worker may start at any byte.
    a, b = (
        Embedded(*(np.require(field, requirements=["A", "C"]) for field in side)) for side in (a, b)
    )
    return embedded.distances(a, b, _core.gram(a.vectors, b.vectors, ONE_THREAD))


def _directly(table: Table, at_once: int, members: Members, session: Session) -> None:
    """Each tile with open entries is a small collection, which one task reads and solves."""
    options, total = table.options, int(table.open.sum())
    side = min(-(-max(table.size) // 8), at_once, _MOST_DIRECT_SIDE)
    random = options.delta or options.method == "rff"
    rng = generator(options.rng) if random else None
    nodes, places = [], []
    for tile in _tiles(table, side):
        wanted = table.open[tile]
        rows, columns = np.flatnonzero(wanted.any(axis=1)), np.flatnonzero(wanted.any(axis=0))
        square = table.square and tile[0] == tile[1]
        if square:
            rows = columns = np.union1d(rows, columns)
        wanted = wanted[np.ix_(rows, columns)]
        rows, columns = rows + tile[0].start, columns + tile[1].start
        own = options._replace(rng=None)
        if rng:  # the tiles share delta, and each has its own stream of draws
            delta = (options.delta or DEFAULT_DELTA) * int(wanted.sum()) / total
            own = own._replace(delta=delta, rng=int(rng.integers(2**62)))
        indices = rows.tolist() + ([] if square else (columns + table.offset).tolist())
        nodes.append(members.task(_solve, indices, wanted=wanted, options=own))
        i, j = np.nonzero(wanted)
        places.append((rows[i], columns[j]))
    for place, (found, methods, chance) in zip(places, session.compute(nodes), strict=True):
        for field, values in zip(table.found, found, strict=True):
            field[place] = values
        for method, entries in methods.items():
            table._count(method, entries)
        if chance:
            table.chance = options.delta or DEFAULT_DELTA


def _solve(
    reading: Reading, wanted: NDArray[np.bool_], options: Options
) -> tuple[list[Array], dict[str, int], float]:
    shapes, workers = [shape for _, shape in reading], Workers(1)
    assert options.kernel is not None
    if options.kernel._needs_equal_totals:
        check(shapes, options, ONE_THREAD)
    table = Table(shapes, len(wanted), options)
    table.open &= wanted
    routes.fill(table, options.kernel, workers)
    table.close_directly(workers)
    return [field[wanted] for field in table.found], table.methods, table.chance
