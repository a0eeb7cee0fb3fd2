"""`kerneldist.dask`, on Dask's local scheduler and on a cluster of processes on loopback."""

import functools
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

import clouds
import kerneldist as kd
import kerneldist.dask as kdd
import oracle
from kerneldist._cli import main
from kerneldist._cli.scheduler import connected
from kerneldist.dask import _maps, _tasks


def blas_threads():
    return {p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as current:
        yield current


def pair(dim=2, n=300, shift=0.05):
    rng = np.random.default_rng(dim)
    return rng.random((n, dim)), rng.random((n + 50, dim)) + shift


def holds(result, p, q):
    truth = oracle.squared_distance(p, q, oracle.of(result.kernel))
    lower, upper = np.longdouble(result.lower), np.longdouble(result.upper)
    return lower**2 <= truth[0] + truth[1] and truth[0] - truth[1] <= upper**2


def lazily(makers, dim):
    """Chunks of unknown length."""
    parts = [dask.delayed(make, pure=False)() for make in makers]
    return da.concatenate(
        [da.from_delayed(part, (np.nan, dim), float) for part in parts],
        allow_unknown_chunksizes=True,
    )


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        (1, {"sigma": 0.01}),
        (2, {"sigma": [0.1, 0.3], "rtol": 1e-8}),
        (2, {"kernel": kd.Gaussian(0.1) + 3 * kd.Gaussian(0.5), "method": "ifgt"}),
        (3, {"sigma": 0.2}),
        (5, {"sigma": 1.0}),
    ],
)
def test_distance_keeps_rtol(dim, options):
    p, q = pair(dim)
    found = kdd.distance(da.from_array(p, (17, -1)), da.from_array(q, (100, 2)), **options)
    assert holds(found, p, q)
    assert clouds.is_narrow(found, options.get("rtol", 1e-4))
    assert (found.method, found.failure_probability) == ("ifgt", 0.0)


@pytest.mark.parametrize("dim", [2, 4])
@pytest.mark.parametrize("shift", [0, 1e-5, 1e-3])
def test_close_clouds_get_a_finer_pass(dim, shift):
    p = pair(dim)[0]
    q = p[::-1] + shift
    found = kdd.distance(da.from_array(p, 70), da.from_array(q, 110), sigma=0.7, rtol=1e-3)
    assert holds(found, p, q)
    assert clouds.is_narrow(found, 1e-3)


@pytest.mark.parametrize("dim", [2, 4])
def test_distance_keeps_eps(dim):
    p, q = pair(dim, shift=0.5)
    found = kdd.distance(da.from_array(p, 70), da.from_array(q, 110), sigma=0.6, eps=1e-7)
    assert holds(found, p, q)
    assert max(found.upper**2 - found.squared, found.squared - found.lower**2) <= 1e-7


def test_an_eps_below_the_floor_warns():
    p, q = pair()
    with pytest.warns(kd.KernelDistanceWarning, match="below what float64 can prove"):
        assert holds(kdd.distance(da.from_array(p), q, sigma=0.3, eps=1e-18), p, q)


@pytest.mark.parametrize("options", [{"method": "rff"}, {"delta": 1e-3}])
def test_random_features(options):
    p, q = pair(20, 100, 0.5)
    call = functools.partial(kdd.distance, kernel=kd.Laplace(2), eps=0.05, rng=1, **options)
    found = call(da.from_array(p, 40), da.from_array(q, 40))
    assert holds(found, p, q)
    assert found.upper**2 - found.squared <= 0.05
    assert (found.method, found.failure_probability) == ("rff", 1e-3)
    assert found == call(da.from_array(p, 40), da.from_array(q, 40))


def test_unknown_and_empty_chunks_with_the_local_sigma():
    p, q = pair(n=900)
    p = p[np.argsort(p[:, 0])]
    lazy = da.from_array(p, (50, 1))
    found = kdd.distance(lazy[lazy[:, 0] > 0.4], da.from_array(q, 333))
    assert found.kernel == kd.distance(p[p[:, 0] > 0.4], q).kernel
    assert holds(found, p[p[:, 0] > 0.4], q)


def test_one_side_in_memory_with_weights():
    p, q = pair()
    weights = np.linspace(-1, 30, len(q))
    found = kdd.distance(kd.PointSet(q, weights), da.from_array(p.astype("f4"), 99), sigma=0.2)
    assert holds(found, p.astype("f4"), (q, weights))
    assert clouds.is_narrow(found, 1e-4)


def test_frames_are_matched_by_name():
    p, q = pair(3)
    first = dd.from_pandas(pd.DataFrame(p, columns=list("abc")), npartitions=5)
    second = pd.DataFrame(q, columns=list("abc"))[["c", "a", "b"]]
    for other in (second, dd.from_pandas(second, npartitions=3)):
        assert holds(kdd.distance(first[first.a > 0.5], other, sigma=0.3), p[p[:, 0] > 0.5], q)
    assert holds(kdd.distance(first.b, q[:, 0], sigma=0.3), p[:, 1], q[:, 0])
    with pytest.warns(kd.KernelDistanceWarning, match="P: left out 'index', 'tag'"):
        assert holds(kdd.distance(first.reset_index().assign(tag="x"), q, sigma=0.3), p, q)
    with pytest.raises(ValueError, match="only P has 'a', and only Q has 'z'"):
        kdd.distance(first, first.rename(columns={"a": "z"}))


def test_chunks_that_change_get_an_interval_for_their_last_version():
    rng, last = np.random.default_rng(0), {}

    def make(at):
        last[at] = rng.normal(size=(rng.integers(50, 100), 2))
        return last[at]

    lazy = lazily([functools.partial(make, at) for at in range(5)], 2)
    q = np.zeros((1, 2))
    for _ in range(5):
        with dask.config.set(scheduler="sync"):
            found = kdd.distance(lazy, q, sigma=0.5)
        assert holds(found, np.concatenate(list(last.values())), q)
        assert clouds.is_narrow(found, 1e-4)


def test_chunks_that_run_away_are_refused():
    scales = (10.0**k for k in range(9))
    lazy = lazily([lambda: np.array([[0.0], [next(scales)]])], 1)
    with pytest.raises(ValueError, match=r"differ each time.*persist"):
        kdd.distance(lazy, [0.5], sigma=1)


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (2, {"kernel": kd.Laplace(1)}, "no deterministic feature map for Laplace.*method='rff'"),
        (2, {"kernel": kd.Energy()}, "has no feature map"),
        (2, {"method": "exact"}, "no sketch to add up.*kerneldist.distance"),
        (20, {}, "20 dimensions.*method='rff'"),
    ],
)
def test_refusals_come_before_any_chunk_is_made(dim, options, message):
    lazy = lazily([lambda: 1 / 0], dim)
    with pytest.raises(ValueError, match=message):
        kdd.distance(lazy, lazy, **options)


def test_bad_clouds():
    p, q = pair(3)
    lazy = da.from_array(p, (100, 3))
    with pytest.raises(ValueError, match=r"no sketch of a workable size.*larger sigma.*coreset"):
        kdd.distance(lazy, p[::2], sigma=1e-3)
    with pytest.raises(ValueError, match="no sketch of a workable size"):
        kdd.distance(lazy, q, sigma=0.3, method="rff")
    with pytest.raises(ValueError, match="P is 3-D but Q is 2-D"):
        kdd.distance(lazy, lazy[:, :2])
    with pytest.raises(TypeError, match="Q must be a Dask array or DataFrame"):
        kdd.distance(lazy, dask.delayed(q))
    for call in (functools.partial(kdd.distance, Q=q), functools.partial(kdd.coreset, size=5)):
        with pytest.raises(ValueError, match="P has no points"):
            call(lazy[lazy[:, 0] > 2], sigma=1)
        broken = p.copy()
        broken[207, 1] = np.nan
        with pytest.raises(ValueError, match=r"chunk 2 of P.*row 7"):
            call(da.from_array(broken, 100), sigma=1)


@pytest.mark.parametrize("options", [{"size": 30}, {"size": 30, "reweight": True}, {"eps": 1e-3}])
def test_coreset(options):
    p = pair(n=900)[0]
    p = p[np.argsort(p[:, 0])]
    lazy = dd.from_pandas(pd.DataFrame(p, columns=["u", "v"]), npartitions=23)
    found, kept = kdd.coreset(lazy[lazy.u > 0.3], sigma=0.3, **options), p[p[:, 0] > 0.3]
    assert np.array_equal(found.shape.points, kept[found.indices])
    measure = found.shape.points, found.shape.weights
    assert oracle.squared_distance(kept, measure, oracle.gaussian(0.3))[0] <= found.error**2
    assert found.error == pytest.approx(kd.coreset(kept, sigma=0.3, **options).error, rel=1e-6)


def test_coreset_through_levels_that_thin(monkeypatch):
    monkeypatch.setattr("kerneldist._thinning.builder._KEPT_FAST", 1)
    p = np.random.default_rng(0).random((20_000, 2))
    found = kdd.coreset(da.from_array(p, ((5000, 0, 10, *[1499] * 10), 1)), size=20)
    assert found.kernel == kd.coreset(p, size=20).kernel
    assert np.array_equal(found.shape.points, p[found.indices])
    true = kd.distance(p, found.shape, kernel=found.kernel)
    assert true.lower <= found.error <= 0.02
    assert len(found.shape) == 20


def collection(count, n=400, dim=2):
    rng = np.random.default_rng(count)
    return [rng.random((n + at, dim)) * (1 + rng.random(dim)) for at in range(count)]


def saved(shapes, folder):
    paths = [folder / f"shape{at:03}.npy" for at in range(len(shapes))]
    for path, shape in zip(paths, shapes, strict=True):
        np.save(path, shape)
    return paths


def assert_agrees(found, local, rtol=1e-4):
    assert found.kernel == local.kernel
    assert found.shape == local.shape
    assert (found.lower <= local.upper).all()
    assert (local.lower <= found.upper).all()
    assert ((found.upper - found.lower <= 2 * rtol * found.upper) | (found.upper <= 1e-6)).all()


@pytest.mark.parametrize(
    "options", [{}, {"sigma": 0.3, "method": "ifgt"}, {"kernel": kd.Laplace(0.5)}]
)
def test_pairwise(options):
    shapes = collection(14, 200)
    shapes += [shapes[1], shapes[2] + 1e-5, shapes[-1] + 1e-4]
    found = kdd.pairwise(shapes, **options)
    assert_agrees(found, kd.pairwise(shapes, kernel=found.kernel, method="exact"))
    assert found.kernel == kd.pairwise(shapes, **options).kernel
    assert np.array_equal(found.distance, found.distance.T)
    assert not found.upper.diagonal().any()
    sides = shapes[:3], shapes[2:]
    assert_agrees(kdd.pairwise(*sides, **options), kd.pairwise(*sides, **options))
    assert kdd.pairwise(shapes[:1], **options).distance.tolist() == [[0.0]]


def test_pairwise_embeds_each_shape_once(monkeypatch):
    from kerneldist.dask import _pairwise

    names, read_piece = [], _pairwise.read_piece
    monkeypatch.setattr(_pairwise, "read_piece", lambda *a: names.append(a[1]) or read_piece(*a))
    shapes = collection(40)
    found = kdd.pairwise(shapes, sigma=0.2)
    assert found.method == "ifgt"
    assert len(names) == len(set(names)) == 40
    assert_agrees(found, kd.pairwise(shapes, sigma=0.2))


def test_pairwise_of_many_curves():
    rng = np.random.default_rng(0)
    curves = [kd.Curve(rng.random((3, 2)), oriented=False) for _ in range(130)]
    options = {"sigma": 0.5, "rtol": 1e-2}
    assert_agrees(kdd.pairwise(curves, **options), kd.pairwise(curves, **options), 1e-2)


def test_pairwise_matches_columns_across_tasks():
    shapes = [shape * [1, 2, 3] for shape in collection(12, 50, 3)]
    frames = [pd.DataFrame(shape, columns=list("abc")) for shape in shapes]
    mixed = [shapes[0], frames[1], *(frame[list("cab")] for frame in frames[2:])]
    assert_agrees(kdd.pairwise(mixed), kd.pairwise(shapes))


def test_pairwise_shares_delta():
    shapes = collection(5, 30)
    found = kdd.pairwise(shapes, sigma=0.5, method="rff", eps=0.1, delta=0.01, rng=0)
    assert_agrees(found, kd.pairwise(shapes, sigma=0.5), rtol=1)
    assert found.failure_probability == 0.01


def test_pairwise_names_a_misfit():
    shapes = collection(5, 30)
    with pytest.raises(ValueError, match=r"shapes\[0\] is 2-D but shapes\[5\] is 3-D"):
        kdd.pairwise([*shapes, np.zeros((2, 3))])
    heavy = kd.PointSet(shapes[0], np.ones(30))
    with pytest.raises(ValueError, match="equal total weights"):
        kdd.pairwise([*shapes * 3, heavy, *shapes], kernel=kd.Energy())


def assert_same_neighbours(index, shapes, ids=None, **options):
    local = kd.Index(**options)
    local.add(shapes, ids)
    found, wanted = (own.query(collection(3), k=4) for own in (index, local))
    assert (index.kernel, index.ids.tolist()) == (local.kernel, local.ids.tolist())
    assert np.array_equal(found.ids, wanted.ids)
    assert np.array_equal(found.upper, wanted.upper)


@pytest.mark.parametrize("options", [{}, {"sigma": 0.2, "eps": 1e-4}, {"kernel": kd.Laplace(1)}])
def test_build_index(options):
    shapes = collection(45, 50)
    assert_same_neighbours(kdd.build_index(shapes, **options), shapes, **options)


def test_build_index_checks_its_input():
    assert len(kdd.build_index([])) == 0
    with pytest.raises(ValueError, match="2 shapes but 1 ids"):
        kdd.build_index(["absent.npy", "absent.npy"], [1])
    with pytest.raises(ValueError, match=r"shapes\[40\] is 3-D"):
        kdd.build_index([*collection(40, 5), np.zeros((2, 3))], sigma=1)


def test_delayed_shapes():
    shapes = collection(6, 50)
    lazy = [dask.delayed(kd.PointSet)(shape) for shape in shapes]
    assert_agrees(kdd.pairwise(lazy), kd.pairwise(shapes))
    assert_same_neighbours(kdd.build_index(lazy), shapes)


def test_tasks_use_one_blas_thread_and_restore_it():
    def look():
        time.sleep(0.01)  # so that tasks overlap
        return blas_threads()

    before = blas_threads()
    seen = _tasks.Session(3, False).compute([_tasks.task(look) for _ in range(10)])
    assert set().union(*seen) <= {1}
    assert blas_threads() == before


def test_dask_is_an_extra():
    code = (
        "import sys, kerneldist\n"
        "assert 'dask' not in sys.modules\n"
        "sys.modules['dask'] = None\n"
        "import kerneldist.dask"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "kerneldist[dask]"' in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("progress", [False, True])
def test_a_cluster_gives_the_local_bits(client, progress):
    lazy = [da.from_array(x, 37) for x in pair()]
    found = kdd.distance(*lazy, sigma=0.1, progress=progress)
    thinned = kdd.coreset(lazy[0], size=9, sigma=0.2, progress=progress)
    with dask.config.set(scheduler="threads"):
        assert found == kdd.distance(*lazy, sigma=0.1, progress=progress)
        assert np.array_equal(thinned.indices, kdd.coreset(lazy[0], size=9, sigma=0.2).indices)


def test_every_map_reaches_the_workers(client):
    random = {"eps": 0.1, "method": "rff", "rng": 0}
    for dim, options in [(3, {"rtol": 1e-2}), (3, {"rtol": 1e-9}), (4, {}), (2, random)]:
        p, q = pair(dim, 100, 0.3)
        assert holds(kdd.distance(da.from_array(p, (50, -1)), q, sigma=0.8, **options), p, q)


def test_a_worker_with_another_lattice_is_refused():
    lattice = _maps.Lattice(kd.Gaussian(0.2), ([0, 0], [1, 1]), _maps.Promise(1e-4, 0), 0.02)
    rebuild, (*same, trace) = lattice.__reduce__()
    assert rebuild(*same, trace) == lattice
    with pytest.raises(ValueError, match="another lattice"):
        rebuild(*same, trace + 1e-6)


def test_files_on_a_cluster(client, tmp_path, monkeypatch):
    paths = saved(collection(20), tmp_path)
    monkeypatch.chdir(tmp_path)
    assert_agrees(kdd.pairwise([path.name for path in paths]), kd.pairwise(paths))
    ids = [path.stem for path in paths]
    assert_same_neighbours(kdd.build_index(paths, ids, sigma=0.2), paths, ids, sigma=0.2)
    paths[13].write_bytes(b"\x93NUMPY")
    with pytest.raises(ValueError, match=r"shape013\.npy"):
        kdd.build_index(paths)
    with pytest.raises(ValueError, match=r"shape013\.npy"):
        kdd.pairwise(paths, progress=True)
    with pytest.raises(FileNotFoundError, match=r"absent\.npy"):
        kdd.pairwise([paths[0], "absent.npy"])


def test_warnings_come_back_from_the_workers(client):
    corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]
    shapes = [kd.Surface(corners, [[0, 1, 2], second]) for second in ([1, 3, 2], [1, 2, 3])]
    with pytest.warns(kd.KernelDistanceWarning, match=r"faces of shapes\[1\]") as caught:
        kdd.pairwise(shapes, sigma=1)
    assert len(caught) == 1


def test_a_worker_killed_mid_job(client, tmp_path):
    p, q = pair()
    caller, folder = os.getpid(), str(tmp_path)

    def make(at):
        with Path(folder, f"made{at}").open("a") as log:
            log.write(f"{os.getpid()}\n")
        # Both clouds are first surveyed, so the second time is in the pass that sketches.
        if at == 11 and len(Path(folder, "made11").read_text().split()) == 2:
            assert os.getpid() != caller
            os.kill(os.getpid(), 9)
        return p[15 * at : 15 * at + 15]

    lazy = lazily([functools.partial(make, at) for at in range(20)], 2)
    found = kdd.distance(lazy, da.from_array(q, 40), sigma=0.1)
    _, killed, survivor = (tmp_path / "made11").read_text().split()
    assert killed != survivor
    assert holds(found, p, q)
    assert clouds.is_narrow(found, 1e-4)


def test_connecting(cluster):
    with connected(cluster.scheduler_address):
        assert _tasks.Session(None, False).compute([_tasks.task(os.getpid)]) != [os.getpid()]
    assert _tasks.Session(None, False).compute([_tasks.task(os.getpid)]) == [os.getpid()]


def test_the_commands_on_a_cluster(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    paths = saved(collection(6, 50), Path("in"))
    flags = ["in", "--sigma", "0.2", "--scheduler", cluster.scheduler_address]
    assert main(["pairwise", *flags, "-o", "matrix.npy"]) == 0
    assert np.allclose(np.load("matrix.npy"), kd.pairwise(paths, sigma=0.2), rtol=4e-4, atol=0)
    assert main(["index", "build", *flags, "-o", "shapes.kdx"]) == 0
    assert kd.Index.load("shapes.kdx").query(paths[4]).ids.tolist() == ["shape004.npy"]
    paths[3].write_bytes(b"\x93NUMPY")
    capsys.readouterr()
    assert main(["pairwise", *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "shape003.npy" in line


def test_failing_to_connect():
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{own.getsockname()[1]}"
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "300ms"}),
        pytest.raises(ConnectionError, match=f"^cannot connect to .*{address}.*'processes'$"),
        connected(address),
    ):
        pass
    with pytest.raises(ValueError, match="'' is not an address"), connected(""):
        pass
