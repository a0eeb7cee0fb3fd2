"""An index returns the nearest shapes, with intervals that hold."""

import copy
import pickle
import sys

import numpy as np
import pytest

import kerneldist as kd
import oracle
from kerneldist._atoms import spread_rows
from kerneldist._collections import index_pivots, index_search, index_store
from kerneldist._collections.index_bounds import Pairs, dot_products
from kerneldist._collections.workers import Workers

GAUSSIAN = kd.Gaussian(0.3)


def clouds(count, dim=2, size=12, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.random((size, dim)) * rng.uniform(0.5, 1.5, dim) for _ in range(count)]


def filled(shapes, ids=None, **options):
    index = kd.Index(**(options or {"kernel": GAUSSIAN}))
    index.add(shapes, ids)
    return index


def point_set(measure):
    return kd.PointSet(*measure) if isinstance(measure, tuple) else measure


def fields(found):
    return [part.tolist() for part in (found.ids, found.distance, found.lower, found.upper)]


def check(index, measures, query, k, *, c=1.0, rtol=1e-4):
    """The intervals hold and are narrow, and no shape left out is `c` times nearer."""
    found = index.query(point_set(query), k, c=c)
    truths = [oracle.squared_distance(query, m, oracle.of(index.kernel)) for m in measures]
    assert len(set(found.ids.tolist())) == k
    assert (np.diff(found.distance) >= 0).all()
    for row, value, lower, upper in zip(*fields(found), strict=True):
        assert truths[row].root_within(lower, upper)
        assert lower <= value <= upper
        mass = max(oracle.mass(query), oracle.mass(measures[row]))
        assert upper - lower <= 2 * rtol * upper or upper <= 1e-6 * mass
    least = oracle.LONG(found.lower.max()) * (1 - 2 * rtol) / c
    for row in set(range(len(measures))) - set(found.ids.tolist()):
        assert truths[row].value + truths[row].error >= least**2
    return found


def straining(dim):
    """Near copies, signed and extreme weights, lone points, and shapes that are far or wide."""
    rng = np.random.default_rng(dim)
    base = clouds(6, dim)
    weights = rng.normal(size=12)
    return [
        *base,
        *(base[0] + step for step in (0, 1e-9, 1e-5, 1e-2, 2.5, 1e4, 1e4 + 0.1, 1e11, 1e17)),
        *((base[1], weights * scale) for scale in (1, 1 + 1e-6, 1e-120, 1e120, 0)),
        np.zeros((1, dim)),
        np.full((1, dim), 0.02),
        np.vstack([base[2], np.full((1, dim), 1e7)]),
    ]


KERNELS = [
    (1, GAUSSIAN),
    (2, GAUSSIAN),
    (3, GAUSSIAN),
    (2, kd.Gaussian.from_covariance([[0.2, 0.15], [0.15, 0.2]])),
    (2, 3 * GAUSSIAN + 0.01 * kd.Gaussian([0.1, 2])),
]


@pytest.mark.parametrize(("dim", "kernel"), [*KERNELS, (5, GAUSSIAN), (2, kd.Laplace(0.5))])
def test_the_neighbours_are_the_true_ones(dim, kernel):
    measures = straining(dim)
    index = filled(map(point_set, measures[:4]), kernel=kernel)
    index.add(map(point_set, measures[4:]))
    for row in (0, 11, 14, 15, 17, 18, 19, 22):
        check(index, measures, measures[row], 4)


@pytest.mark.parametrize("rtol", [1e-1, 1e-9])
@pytest.mark.parametrize(("dim", "kernel"), KERNELS)
def test_the_fields_bounds_hold_and_the_scan_contains_them(dim, kernel, rtol):
    measures = straining(dim)
    index = filled(map(point_set, measures[:4]), kernel=kernel, rtol=rtol)
    index.add(map(point_set, measures[4:]))
    encoder, store = index._settled, index._store
    for query in (measures[row] for row in (0, 10, 12, 13, 15, 17, 21)):
        shapes = encoder.read({"query": point_set(query)}, Workers())
        (entry,) = encoder.entries(shapes, Workers(), stored=False)
        pairs = Pairs(encoder, store, entry, np.arange(len(store)))
        products = map(dot_products, store.layers, ([field] for field in entry.fields))
        scanned, (measured, _) = pairs.scanned([(d[0], w) for d, w in products]), pairs.measured()
        assert (scanned.lower <= measured.lower).all()
        assert (measured.upper <= scanned.upper).all()
        for measure, lower, upper in zip(measures, *measured[1:], strict=True):
            truth = oracle.squared_distance(query, measure, oracle.of(kernel))
            assert truth.root_within(lower, upper)


@pytest.mark.parametrize("eps", [1e-2, 1e-5])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_eps_alone_is_kept_without_the_shapes(dim, eps):
    measures = straining(dim)
    measures = measures[:13] + measures[15:22]
    index = filled(map(point_set, measures), kernel=GAUSSIAN, eps=eps)
    assert not any(map(len, index._store.records))
    for query in measures[::2]:
        for row, value, *ends in zip(*fields(index.query(point_set(query), 99)), strict=True):
            assert oracle.squared_distance(query, measures[row], oracle.of(GAUSSIAN)).root_within(
                *ends
            )
            mass = max(oracle.mass(query), oracle.mass(measures[row]))
            assert max(abs(value**2 - end**2) for end in ends) <= eps * mass**2
    with pytest.raises(ValueError, match=r"shapes\[1\] is too wide.*rtol"):
        index.add([measures[0], straining(dim)[-1]])
    assert len(index) == len(measures)


@pytest.fixture
def direct_calls(monkeypatch):
    calls, direct = [], index_pivots.direct
    monkeypatch.setattr(index_pivots, "direct", lambda *job: calls.append(1) or direct(*job))
    return calls


def test_fields_settle_usual_distances_also_for_large_shapes(direct_calls):
    shapes = clouds(4, size=30_000)
    found = filled(shapes[1:]).query(shapes[0], 3)
    assert not direct_calls
    for row, _, lower, upper in zip(*fields(found), strict=True):
        truth = kd.distance(shapes[0], shapes[row + 1], kernel=GAUSSIAN, rtol=1e-9)
        assert lower <= truth.distance <= upper


@pytest.mark.parametrize("kernel", [kd.Laplace(3), kd.Energy(), kd.Linear()])
def test_pivots_spare_most_distances(kernel, direct_calls):
    shapes = [cloud + row / 4 for row, cloud in enumerate(clouds(100))]
    index = filled(shapes[:20], kernel=kernel)
    index.add(shapes[20:])
    direct_calls.clear()
    check(index, shapes, shapes[40] + 0.1, 3)
    assert len(direct_calls) < 50


def test_a_kernel_that_is_no_metric_is_not_pruned(direct_calls):
    shapes = clouds(20)
    check(filled(shapes, kernel=kd.Triangle(0.5)), shapes, shapes[0] + 0.1, 3)
    assert len(direct_calls) == 20


def test_a_distant_shape_costs_only_its_own_box():
    index = filled(clouds(1, 3))
    index.add([clouds(1, 3)[0] + 1e6])
    first, second = (shelf.values.array.size for shelf in index._store.layers[0].shelves)
    assert second < 2 * first


def kinds():
    rng = np.random.default_rng(0)
    corners = [np.tri(4, 3, -1) + 0.3 * rng.random((4, 3)) for _ in range(4)]
    surfaces = [kd.Surface(own, [[0, 1, 2], [0, 2, 3]]) for own in corners]
    oriented = [kd.OrientedPoints(own, own[::-1], [1, 2, 3, 4]) for own in corners]
    densities = [kd.Density(own, spacing=0.3) for own in corners[:3]]
    return {
        "curves": [kd.Curve(own).normalized() for own in corners],
        "surfaces": surfaces,
        "varifolds": [surface.unoriented() for surface in surfaces],
        "oriented": oriented,
        "unoriented": [own.unoriented() for own in oriented],
        "densities": [*densities, densities[0].transformed([[0.6, -0.8], [0.8, 0.6]])],
        "measures": [surfaces[0].as_measure(), kd.Curve(corners[1]).as_measure(), *corners[2:]],
    }


@pytest.mark.parametrize("kernel", [kd.Gaussian(0.7), kd.Cauchy(1.5)])
@pytest.mark.parametrize("kind", kinds())
def test_every_kind_of_shape_before_and_after_saving(kind, kernel, tmp_path):
    shapes = kinds()[kind]
    index = filled(shapes, kernel=kernel)
    found = index.query(shapes[-1], 4)
    assert (found.ids[0], found.upper[0]) == (3, 0)
    for row, _, lower, upper in list(zip(*fields(found), strict=True))[1:]:
        truth = kd.distance(shapes[-1], shapes[row], kernel=kernel, rtol=1e-5)
        assert lower <= truth.upper
        assert truth.lower <= upper <= lower * (1 + 2.1e-4)
    index.save(tmp_path / "index")
    assert fields(kd.Index.load(tmp_path / "index").query(shapes[-1], 4)) == fields(found)


@pytest.mark.parametrize(("dim", "kernel"), KERNELS[::4])
def test_faiss_keeps_c_on_straining_shapes(dim, kernel):
    pytest.importorskip("faiss")
    measures = clouds(40, dim, seed=1) + straining(dim)
    index = filled(map(point_set, measures[:40]), kernel=kernel, backend="faiss")
    check(index, measures[:40], measures[40], 3, c=1.1)
    for stop in (55, len(measures)):  # the first are added to the fit, and the others end it
        index.add(map(point_set, measures[len(index) : stop]))
        for row in (40, 51, 54, 57, 58, 62):
            check(index, measures[:stop], measures[row], 2, c=1.1)


def test_faiss_has_high_recall_and_bounds_the_rows_it_passes_over(monkeypatch):
    pytest.importorskip("faiss")
    shapes, queries = clouds(1200), clouds(10, seed=1)
    index = filled(shapes)
    exact, every = index.query(queries, 10), index.query(queries[0], 1200)
    far = queries[0] + 50  # the projection cannot see it, so the scan takes over
    assert fields(index.query(far, 3, c=1.01)) == fields(index.query(far, 3))
    monkeypatch.delattr(index_search.Search, "by_scan")
    found = index.query(queries, 10, c=1.2)
    assert np.mean(list(map(np.isin, exact.ids, found.ids))) >= 0.95
    encoder = index._settled
    entries = encoder.entries({"query": kd.PointSet(queries[0])}, Workers(), stored=False)
    rows, lower = index._shortlist.nearest(*entries, index._shortlist.project(*entries), 1200)
    assert (lower <= every.upper[np.argsort(every.ids)][rows]).all()


def test_faiss_with_one_shape_or_only_copies():
    pytest.importorskip("faiss")
    index = filled([[0.0, 1.0]], sigma=1, backend="faiss")
    assert index.query([0.5], 3, c=2).ids.tolist() == [0]
    index.add([[0.0, 1.0]] * 200)
    assert index.query([0.0, 1.0], 3, c=2).upper.tolist() == [0, 0, 0]


def test_faiss_spends_the_factor_c_only_once():
    """Row 41 hides rows 0 to 39 from the shortlist, so row 40 must not hide row 41 in turn."""
    pytest.importorskip("faiss")
    measures = [(np.zeros((1, 1)), np.array([1.11 + row / 100])) for row in range(40)]
    for place, weight in [(1e7, 0.39), (30, 0.2)] + [(30, 0.21)] * 5:
        measures.append((np.array([[0.0], [place]]), np.array([1.01, weight])))
    index = filled(map(point_set, measures), sigma=1, rtol=1e-9, backend="faiss")
    assert index.query([0.0], c=2).distance[0] <= 2 * 0.11


def test_faiss_with_no_field_at_all():
    pytest.importorskip("faiss")
    index = filled([kd.PointSet([0.0], [0.0])], sigma=1, backend="faiss")
    index.add([[0.0, 1e7]])
    found = index.query([0.0], 2, c=2)
    assert found.ids.tolist() == [1, 0]
    assert found.distance == pytest.approx([0.5**0.5, 1], rel=1e-4)


def test_the_first_table_names_the_columns_even_after_arrays(tmp_path):
    pandas = pytest.importorskip("pandas")
    points = clouds(1)[0] * [1, 5]
    table = pandas.DataFrame(points, columns=["u", "v"])
    index = filled([points + 9])
    index.add([table])
    index.add([table[["v", "u"]]])
    index.save(tmp_path / "index")
    for own in (index, kd.Index.load(tmp_path / "index")):
        assert own.query(table[["v", "u"]], 2).upper.tolist() == [0, 0]
        assert own.query(points, 2).upper.tolist() == [0, 0]


def test_without_faiss(monkeypatch):
    monkeypatch.setitem(sys.modules, "faiss", None)
    monkeypatch.setattr("kerneldist._collections.index._LEAST_FOR_FAISS", 1)
    with pytest.raises(ImportError, match=r"kerneldist\[faiss\]"):
        kd.Index(backend="faiss")
    shapes = clouds(9)
    assert filled(shapes).query(shapes[4], c=2).ids.tolist() == [4]


@pytest.mark.parametrize("kernel", [GAUSSIAN, kd.Laplace(1)])
def test_the_bits_depend_on_neither_threads_nor_batches(kernel):
    shapes, queries = clouds(40), clouds(35, seed=1)
    first, second = kd.Index(kernel=kernel), kd.Index(kernel=kernel)
    for index, threads in ((first, 1), (second, 3)):
        index.add(shapes, threads=threads, progress=True)
    many = first.query(np.array(queries), 3, threads=1)
    assert fields(many) == fields(second.query(iter(queries), 3, threads=3, progress=True))
    assert fields(second.query(queries[34], 3)) == [part[34] for part in fields(many)]


def test_ids():
    shapes = clouds(6)
    index = filled(shapes[:2])
    index.add(shapes[2:3], np.array([70]))
    assert index.query(shapes[2]).ids.dtype == np.int64
    index.add(shapes[3:5], ["70", "é\0"])
    index.add(shapes[5:])
    assert index.query(shapes).ids[:, 0].tolist() == [0, 1, 70, "70", "é\0", 5]
    assert index.ids.tolist() == [0, 1, 70, "70", "é\0", 5]


GOOD = clouds(2)


@pytest.mark.parametrize(
    ("shapes", "ids", "message"),
    [
        (GOOD, [0, 9], "id 0 .* already taken"),
        (GOOD, ["a", "a"], r"'a' of shapes\[1\]"),
        (GOOD, ["a"], "2 shapes but 1 ids"),
        (GOOD, "ab", "ids must be a list"),
        (GOOD, [7, 1.5], r"ids\[1\] must be an int or a str"),
        (GOOD, [7, 2**70], "64 bits"),
        ([GOOD[0], [[0, np.nan]]], None, r"shapes\[1\].*row 0"),
        (clouds(2, 3), None, r"the index is 2-D but shapes\[0\] is 3-D"),
        ([kd.Curve(GOOD[0])], None, "as_measure"),
        (kd.PointSet(GOOD[0]), None, "list of shapes"),
    ],
)
def test_a_refused_add_changes_nothing(shapes, ids, message):
    index = filled(GOOD)
    before = pickle.dumps(index)
    with pytest.raises((ValueError, TypeError), match=message):
        index.add(shapes, ids)
    assert pickle.dumps(index) == before


def test_an_interrupted_add_is_undone(monkeypatch):
    shapes = clouds(12)
    index, append, calls = filled(shapes[:3]), index_store.Rows.append, iter(range(99))

    def failing(self, row):
        if next(calls) == 17:
            raise KeyboardInterrupt
        append(self, row)

    with monkeypatch.context() as patch:
        patch.setattr(index_store.Rows, "append", failing)
        with pytest.raises(KeyboardInterrupt):
            index.add([shape + 1 for shape in shapes])
    assert len(index) == 3
    index.add(shapes[3:])
    check(index, shapes, shapes[0] + 1, 12)


def test_bad_queries_and_options():
    index = filled(GOOD)
    for call, message in [
        (lambda: kd.Index().query(GOOD[0]), "empty"),
        (lambda: kd.Index(backend="tree"), "backend"),
        (lambda: index.query(GOOD[0], 0), "k must be at least 1"),
        (lambda: index.query(GOOD[0], c=0.5), "c must be at least 1"),
        (lambda: index.query(np.zeros((2, 3))), "shape is 3-D"),
        (lambda: filled(GOOD, kernel=kd.Energy()).query(kd.PointSet([[0, 0]], [2])), "equal total"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert index.query([], 5).distance.shape == (0, 2)


def test_sigma_comes_from_the_first_add_that_succeeds():
    index, shapes = kd.Index(), clouds(5)
    index.add([])
    with pytest.raises(ValueError, match="NaN"):
        index.add([100 * shapes[0], [[0, np.nan]]])
    assert index.kernel is None
    index.add(shapes)
    index.add([100 * shapes[0]])
    assert index.kernel == index.query(shapes[0]).kernel == kd.pairwise(shapes).kernel


def test_shapes_are_copied_and_copies_are_independent():
    shapes = clouds(3)
    index, query = filled(shapes), shapes[1].copy()
    shapes[1] += 5
    for twin in (pickle.loads(pickle.dumps(index)), copy.copy(index)):
        twin.add(shapes)
        assert fields(twin.query(query)) == [[1], [0], [0], [0]]
    assert len(index) == 3
    assert fields(pickle.loads(pickle.dumps(index.query(query)))) == [[1], [0], [0], [0]]


def test_files_and_named_columns(tmp_path):
    for name, text in {
        "a": "u,v\n0,1\n1,2\n",
        "b": "v,u\n1,0\n2,1\n",
        "c": "u,w\n0,1\n1,2\n",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    filled([tmp_path / "a.csv"], sigma=1).save(tmp_path / "index")
    index = kd.Index.load(tmp_path / "index")
    assert index.query(tmp_path / "b.csv").upper[0] == 0
    with pytest.raises(ValueError, match="different columns"):
        index.add([tmp_path / "c.csv"])


@pytest.mark.parametrize("options", [{"rtol": 1e-4}, {"kernel": kd.Laplace(1)}])
def test_batches_encoded_elsewhere(options):
    shapes, index = clouds(20), kd.Index(**options)
    encoder = pickle.loads(pickle.dumps(index._encoder(shapes)))
    for part in (shapes[:7], shapes[7:]):
        index._append(pickle.loads(pickle.dumps(encoder(part))))
    assert fields(index.query(shapes, 3)) == fields(filled(shapes, **options).query(shapes, 3))
    with pytest.raises(ValueError, match="another index"):
        filled(shapes)._append(encoder(shapes))


def test_dask_orders_the_columns_of_tables_that_are_not_probed():
    pandas, kdd = pytest.importorskip("pandas"), pytest.importorskip("kerneldist.dask")
    points = clouds(1)[0] * [1, 5]
    table = pandas.DataFrame(points, columns=["u", "v"])
    shapes = [points + 9] * 40
    first, *_, last = sorted(set(range(40)) - set(spread_rows(40, 16).tolist()))
    shapes[first], shapes[last] = table, table[["v", "u"]]
    index = kdd.build_index(shapes, sigma=1)
    assert index.query(table[["v", "u"]], 2).upper.tolist() == [0, 0]
