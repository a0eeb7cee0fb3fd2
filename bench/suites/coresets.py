"""`kd.coreset`, against Compress++ and against merge-reduce in plain Python.

Quality is D(P, S) to a relative 1e-4, measured alike for every coreset and off the clock.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from importlib import metadata
from typing import NamedTuple

import numpy as np

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Row, best_time, duration, timed, verdict
from bench.workload import Array, Workload
from kerneldist import reference

SIGMA = 0.1
G = 4  # Compress++'s oversampling


class _Run(NamedTuple):
    error: float
    seconds: float


def _points(workload: Workload, n: int) -> Array:
    return workload.sample(n, np.random.default_rng(0))


def _square(workload: Workload) -> tuple[Array, int]:
    """Compress++ thins a power of 4 to its root."""
    size = 2 ** max(1, round(math.log(workload.size(4**8), 4)))
    return _points(workload, size**2), size


def _once(p: Array, sigma: float, thin: Callable[[], kd.PointSet | Array]) -> _Run:
    kept = []
    seconds = timed(lambda: kept.append(thin()))
    return _Run(kd.distance(p, kept[0], sigma=sigma).distance, seconds)


def _ours(p: Array, size: int, sigma: float, *, reweight: bool = False) -> tuple[_Run, bool]:
    """Its quality and time, and whether its certificate holds."""
    call = partial(kd.coreset, p, size=size, sigma=sigma, reweight=reweight, threads=THREADS)
    found = call()
    true = kd.distance(p, found.shape, sigma=sigma)
    return _Run(true.distance, best_time(call, runs=2, seconds=0.5)), true.lower <= found.error


def _smaller(work: str, ours: _Run, name: str, theirs: _Run, target: float, holds: bool) -> Line:
    ratio = theirs.error / ours.error if ours.error else math.inf
    return Line(
        work,
        f"D = {ours.error:.3g}, in {duration(ours.seconds)}" if holds else "**a false bound**",
        name,
        f"D = {theirs.error:.3g}",
        f"{ratio:.2f}× smaller",
        f"≥ {target:g}×" if target else "",
        verdict(holds and ratio >= target) if target else "",
        holds,
    )


def _faster(work: str, ours: _Run, name: str, theirs: _Run, target: float) -> Line:
    ratio = theirs.seconds / ours.seconds
    return Line(
        work,
        duration(ours.seconds),
        name,
        duration(theirs.seconds),
        f"{ratio:.1f}×",
        f"≥ {target:g}×",
        verdict(ratio >= target),
    )


def _compress(sigma: float, targets: tuple[float, float], workload: Workload) -> Iterable[Line]:
    """Compress++ is slow, so one run gives both its error and its time."""
    p, size = _square(workload)
    work = f"{len(p):,} points to {size}, σ = {sigma:g}"
    try:
        from goodpoints.compress import compresspp_kt
    except ImportError as cause:
        yield Line(work, "", f"goodpoints ({cause})", verdict="skipped")
        return
    name = f"goodpoints {metadata.version('goodpoints')} (`compresspp_kt`, g = {G})"
    width = np.array([2 * sigma**2])
    theirs = _once(p, sigma, lambda: p[compresspp_kt(p, b"gaussian", width, g=G, seed=0)])
    plain, holds = _ours(p, size, sigma)
    yield _smaller(f"{work}, equal weights", plain, name, theirs, targets[0], holds)
    solved, holds = _ours(p, size, sigma, reweight=True)
    yield _smaller(f"{work}, `reweight=True`", solved, name, theirs, targets[1], holds)
    yield _faster(f"{work}, with the certificate", plain, name, theirs, 20)


def _scaling(workload: Workload) -> Iterable[Line]:
    few, size = _square(workload)
    many = _points(workload, workload.size(10**6))
    call = partial(kd.coreset, size=size, sigma=SIGMA, threads=THREADS)
    rounds = [
        [best_time(partial(call, p), runs=1, seconds=0.5) for p in (few, many)] for _ in range(2)
    ]
    short, long = np.min(rounds, axis=0)
    yield Line(
        f"{len(many):,} points to {size}, σ = {SIGMA:g}",
        duration(long),
        f"{len(few):,} points",
        duration(short),
        f"{long / short:.1f}× as long",
        "≤ 20×",
        verdict(long <= 20 * short),
    )


def _reference(workload: Workload) -> Iterable[Line]:
    p, size = _points(workload, workload.size(4096)), workload.size(128)
    work, name = f"{len(p):,} points to {size}, σ = {SIGMA:g}", "`kerneldist.reference`"
    theirs = _once(p, SIGMA, partial(reference.merge_reduce, p, size=size, sigma=SIGMA))
    ours, holds = _ours(p, size, SIGMA)
    yield _smaller(f"{work}, equal weights", ours, name, theirs, 0, holds)
    yield _faster(f"{work}, with the certificate", ours, name, theirs, 300)


ROWS: dict[str, Row] = {
    "compress-0.1": partial(_compress, SIGMA, (1.6, 4)),
    "compress-0.03": partial(_compress, 0.03, (1.1, 0)),
    "growth": _scaling,
    "reference": _reference,
}
