"""The same calls with AVX-512 and with AVX2, and the exact loop against the processor's peak."""

from __future__ import annotations

import subprocess
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Row, best_time, duration
from bench.peers import peak
from bench.workload import Workload
from kerneldist import _core

#: For each level: its lanes, the arithmetic instructions that the exact loop spends on a vector of
#: 3-D pairs, and how many of those multiply, as counted in GCC's code.
LEVELS = {"avx512": (8, 21, 12), "avx2": (4, 26, 17)}


def _at(level: str, call: Callable[[], object]) -> float:
    before = _core.simd_level()
    _core.select_simd_level(level)
    try:
        return best_time(call, runs=1, seconds=0.3)
    finally:
        _core.select_simd_level(before)


def _calls(workload: Workload) -> Iterable[tuple[str, Callable[..., object]]]:
    p, q = workload.pair(workload.size(10**6))
    for sigma in (0.1, 0.02, 0.005):
        yield (
            f"{len(p):,} + {len(q):,} points, σ = {sigma:g}",
            partial(kd.distance, p, q, sigma=sigma),
        )
    n = workload.size(10**5)
    yield f"`kde`, {n:,} points, σ = 0.1", partial(kd.kde, p[:n], q[:n], sigma=0.1)
    yield f"`gradient`, {n:,} points, σ = 0.02", partial(kd.gradient, p[:n], q[:n], sigma=0.02)
    n = workload.size(4**8)
    yield f"`coreset`, {n:,} points to 256", partial(kd.coreset, p[:n], size=256, sigma=0.1)
    n = workload.size(10**4)
    exact = partial(kd.distance, method="exact")
    for kernel in (kd.Gaussian(0.1), kd.Laplace(0.1)):
        work = f"{n:,} + {n:,} points, {type(kernel).__name__}, exact"
        yield work, partial(exact, p[:n], q[:n], kernel=kernel)
    yield "200 + 200 points", partial(kd.distance, p[:200], q[:200], sigma=0.1)
    x, y = np.random.default_rng(0).normal(size=(2, n, 16))
    yield f"{n:,} + {n:,} rows, d = 16, exact", partial(exact, x, y, sigma=4.0)
    n = workload.size(2000)
    test = partial(kd.two_sample_test, x[:n, :8].copy(), y[:n, :8].copy(), sigma=3.0, rng=0)
    yield f"999 permutations of {n:,} + {n:,} rows, d = 8", test


def _levels(workload: Workload) -> Iterable[Line]:
    if not set(LEVELS) <= set(_core.simd_levels()):
        yield Line("AVX-512 against AVX2", "", "this processor lacks one", verdict="skipped")
        return
    for work, call in _calls(workload):
        threaded = partial(call, threads=THREADS)
        rounds = [[_at(level, threaded) for level in LEVELS] for _ in range(2)]
        wide, narrow = np.min(rounds, axis=0)
        yield Line(work, duration(wide), "AVX2", duration(narrow), f"{narrow / wide:.2f}×")


def _peak(workload: Workload) -> Iterable[Line]:
    p, q = workload.pair(workload.size(10**4))
    pairs = (len(p) + len(q)) ** 2 / 2
    call = partial(kd.distance, p, q, sigma=0.1, method="exact", threads=THREADS)
    for level, (lanes, instructions, multiplies) in LEVELS.items():
        if level not in _core.simd_levels():
            continue
        try:
            bare = peak.loop(lanes)
        except (OSError, subprocess.CalledProcessError):
            yield Line(f"the exact loop, {level}", "", "no C compiler", verdict="skipped")
            continue
        rounds = [[_at(level, call), _at(level, bare)] for _ in range(workload.size(5))]
        seconds, least = np.min(rounds, axis=0)
        vectors, most = pairs / seconds / lanes, peak.MULTIPLIES / least
        yield Line(
            f"the exact loop, {level}: {pairs / seconds / 1e9:.2f}·10⁹ pairs a second",
            f"{vectors * multiplies / 1e9:.1f}·10⁹ vector multiplies a second, "
            f"among {vectors * instructions / 1e9:.1f}·10⁹ instructions",
            "a loop of multiply-adds alone",
            f"{most / 1e9:.1f}·10⁹",
            f"{vectors * multiplies / most:.0%} of it",
        )


ROWS: dict[str, Row] = {"levels": _levels, "peak": _peak}
