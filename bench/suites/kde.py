"""The Gauss transform at given points, against pyfigtree."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Peer, Row, Settings, race
from bench.workload import Array, Workload

SIGMA = 0.1
RTOL = 1e-4  # Of the largest value. Ours is proven; the peer's is measured against the exact sum.


def _figtree(workload: Workload) -> Iterable[Line]:
    p, at = workload.pair(workload.size(10**5))
    truth = kd.kde(p, at, sigma=SIGMA, method="exact", threads=THREADS)

    def score(values: Array) -> float:
        return float(1 + np.abs(values - truth).max() / truth.max())

    def settings() -> Settings:
        import pyfigtree

        weights = np.full(len(p), 1 / len(p))

        def call(epsilon: float, method: str) -> float:
            # Its kernel is exp(-r²/h²).
            h = math.sqrt(2) * SIGMA
            return score(pyfigtree.figtree(p, at, weights, h, epsilon=epsilon, eval=method))

        for epsilon in (1e-2, 1e-3, 1e-4):
            for method in ("auto", "IFGT", "IFGT-tree"):
                yield f"epsilon {epsilon:g}, {method}, one thread", partial(call, epsilon, method)

    return race(
        f"`kde` of {len(p):,} points at {len(at):,} others, σ = {SIGMA:g}",
        lambda: score(kd.kde(p, at, sigma=SIGMA, rtol=RTOL, threads=THREADS)),
        [Peer("pyfigtree", 50, settings)],
        truth=1.0,
        rtol=RTOL,
    )


ROWS: dict[str, Row] = {"figtree": _figtree}
