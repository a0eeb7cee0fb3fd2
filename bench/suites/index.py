"""Nearest shapes: the exact query against a loop of distances, and FAISS against the scan."""

from __future__ import annotations

import importlib.util
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Row, best_time, best_times, duration, timed, verdict
from bench.workload import Workload

SIGMA, POINTS, K, C = 0.1, 1000, 10, 1.2
QUERIES, LOOPED = 20, 300
LOOP_TARGET, SCAN_TARGET, RECALL = 100, 5, 0.95


def _search(workload: Workload) -> Iterable[Line]:
    """Each shape is its own sample of the mesh, stretched by 0.8 to 1.2 along each axis."""
    rng, count = np.random.default_rng(0), max(workload.size(20_000), K)
    pool = workload.sample(10**6, rng)
    queries, shapes = (
        [
            pool.take(rng.integers(len(pool), size=POINTS), axis=0) * rng.uniform(0.8, 1.2, 3)
            for _ in range(size)
        ]
        for size in (QUERIES, count)
    )
    index = kd.Index(sigma=SIGMA, backend="faiss" if importlib.util.find_spec("faiss") else "flat")
    building = timed(lambda: index.add(shapes, threads=THREADS))
    work = f"{count:,} shapes of {POINTS:,} points, σ = {SIGMA:g}"

    def ask(c: float) -> list[kd.Neighbours]:
        return [index.query(query, K, c=c, threads=THREADS) for query in queries]

    def loop(rows: Iterable[int]) -> list[kd.Distance]:
        return [kd.distance(queries[0], shapes[row], sigma=SIGMA, threads=THREADS) for row in rows]

    exact, some = ask(1), range(min(LOOPED, count))
    first = exact[0]
    agrees = all(
        own.lower <= upper and lower <= own.upper
        for own, lower, upper in zip(loop(first.ids), first.lower, first.upper, strict=True)
    )
    others = loop(row for row in some if row not in first.ids)
    agrees &= all(own.upper >= first.lower[-1] for own in others)
    theirs = best_time(lambda: loop(some)) * count / len(some)
    ours = best_time(lambda: ask(1), runs=2) / QUERIES
    yield Line(
        f"{work}, {K} neighbours, one query",
        duration(ours),
        f"a loop over `kd.distance` ({len(some)} shapes, scaled)",
        duration(theirs),
        f"{theirs / ours:.0f}×",
        f"≥ {LOOP_TARGET}×",
        verdict(agrees and theirs >= LOOP_TARGET * ours),
        agrees,
    )
    together = best_time(lambda: index.query(queries, K, threads=THREADS), runs=2, seconds=0)
    yield Line(f"the same, for each of {QUERIES} in one call", duration(together / QUERIES), "")

    if importlib.util.find_spec("faiss"):
        fitting = timed(lambda: index.query(queries[0], K, c=C, threads=THREADS))
        hits = [np.isin(a.ids, b.ids) for a, b in zip(exact, ask(C), strict=True)]
        ours, theirs = best_times(lambda: len(ask(C)), lambda: len(ask(1)))
        yield Line(
            f"one query by FAISS, c = {C:g}: recall {np.mean(hits):.3f}",
            duration(ours / QUERIES),
            "the flat scan",
            duration(theirs / QUERIES),
            f"{theirs / ours:.1f}×",
            f"≥ {SCAN_TARGET}× at recall ≥ {RECALL:g}",
            verdict(theirs >= SCAN_TARGET * ours and np.mean(hits) >= RECALL),
        )
        yield Line("the first such query, which fits the projection", duration(fitting), "")
    else:
        yield Line("one query by FAISS", "", "faiss-cpu is not installed", verdict="skipped")

    yield Line("adding all shapes", duration(building), "")
    for text, options in (("the default rtol", {}), ("eps = 1e-4", {"eps": 1e-4})):
        yield Line(f"bytes a shape, {text}", f"{_bytes(shapes[:LOOPED], options):,.0f}", "")


def _bytes(shapes: list[np.ndarray], options: dict[str, float]) -> float:
    index = kd.Index(sigma=SIGMA, **options)
    index.add(shapes, threads=THREADS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shapes.index")
        index.save(path)
        return path.stat().st_size / len(shapes)


ROWS: dict[str, Row] = {"search": _search}
