"""The permutation test, against NumPy's matrix products and against one exact distance."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Peer, Row, Settings, best_time, duration, race, timed, verdict
from bench.workload import Workload

PERMUTATIONS = 999


def _products(x: NDArray[Any], y: NDArray[Any], sigma: float, dtype: type, rows: int) -> float:
    """The kernel matrix times a matrix of signs, `rows` at a time and from the diagonal on."""
    points = (np.concatenate([x, y]) / sigma).astype(dtype)
    size = len(points)
    observed = np.repeat([1 / len(x), -1 / len(y)], [len(x), len(y)])
    signs = np.tile(observed, (PERMUTATIONS + 1, 1))
    np.random.default_rng(0).permuted(signs[1:], axis=1, out=signs[1:])
    signs = signs.astype(dtype, copy=False)
    # Two more columns, so that one product gives -r² / 2.
    halves = -0.5 * np.einsum("ij,ij->i", points, points)[:, None]
    left = np.hstack([points, halves, np.ones_like(halves)])
    right = np.hstack([points, np.ones_like(halves), halves])
    statistics = np.zeros(PERMUTATIONS + 1)
    for top in range(0, size, rows):
        block = left[top : top + rows] @ right[top:].T
        np.exp(block, out=block)
        block[:, :rows] *= 0.5
        statistics += 2 * np.einsum(
            "bi,bi->b", signs[:, top:] @ block.T, signs[:, top : top + rows]
        )
    return float(statistics[0])


def _small(workload: Workload, *, dtype: type, whole: bool, target: float) -> Iterable[Line]:
    x, y = np.random.default_rng(0).normal(size=(2, workload.size(2000), 8))
    y += 0.05
    sigma = 3.0

    def settings() -> Settings:
        for rows in [2 * len(x)] if whole else [256, 512, 1024]:
            how = "the whole matrix" if whole else f"upper triangle, {rows} rows at a time"
            yield f"{np.dtype(dtype).name}, {how}", partial(_products, x, y, sigma, dtype, rows)

    return race(
        f"{PERMUTATIONS} permutations of {len(x):,} + {len(y):,} rows, d = 8",
        lambda: kd.two_sample_test(x, y, sigma=sigma, rng=0, threads=THREADS).statistic,
        [Peer("numpy", target, settings)],
        truth=kd.mmd2(x, y, sigma=sigma, method="exact"),
        rtol=1e-3,
    )


def _large(workload: Workload) -> Iterable[Line]:
    x, y = np.random.default_rng(0).random((2, workload.size(10**5), 3))
    exact: list[kd.Distance] = []
    theirs = timed(
        lambda: exact.append(kd.distance(x, y, sigma=0.2, method="exact", threads=THREADS))
    )
    test = partial(kd.two_sample_test, x, y, sigma=0.2, rng=0, threads=THREADS)
    agrees = abs(test().statistic / exact[0].squared - 1) <= 1e-3
    ours = best_time(test, runs=2)
    yield Line(
        f"{PERMUTATIONS} permutations of {len(x):,} + {len(y):,} points in a unit cube, σ = 0.2",
        duration(ours) if agrees else "**off by over 1e-3**",
        'one distance by `method="exact"`',
        duration(theirs),
        f"{theirs / ours:.1f}×",
        "≥ 1×",
        verdict(agrees and ours <= theirs),
        agrees,
    )


ROWS: dict[str, Row] = {
    "matrix": partial(_small, dtype=np.float64, whole=True, target=2),
    "triangle": partial(_small, dtype=np.float64, whole=False, target=2),
    "float32": partial(_small, dtype=np.float32, whole=False, target=1),
    "large": _large,
}
