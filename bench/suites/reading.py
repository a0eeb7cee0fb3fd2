"""Reading files, against the least that NumPy needs for the same bytes."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

import kerneldist as kd
from bench.harness import Line, Row, best_times, duration, verdict
from bench.workload import Workload


def _line(work: str, path: Path, peer: str, call: Callable[[], np.ndarray], most: float) -> Line:
    agrees = np.array_equal(kd.read(path).points, call())
    ours, theirs = best_times(lambda: len(kd.read(path)), lambda: len(call()))
    return Line(
        work,
        duration(ours) if agrees else "**other points**",
        peer,
        duration(theirs),
        f"{ours / theirs:.2f}× the time",
        f"≤ {most:g}×",
        verdict(agrees and ours <= most * theirs),
        agrees,
    )


def _csv(workload: Workload) -> Iterable[Line]:
    points = np.random.default_rng(0).normal(size=(workload.size(10**6), 3))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        path.write_text("x,y,z\n" + "%.6f,%.6f,%.6f\n" * len(points) % tuple(points.flat))
        yield _line(
            f"CSV of {len(points):,} rows",
            path,
            "`numpy.loadtxt`",
            lambda: np.loadtxt(path, delimiter=",", skiprows=1),
            1.5,
        )


def _ply(workload: Workload) -> Iterable[Line]:
    points = np.random.default_rng(0).random((workload.size(10**7), 3), np.float32)
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    lines += [*(f"property float {axis}" for axis in "xyz"), "end_header\n"]
    header = "\n".join(lines).encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.ply")
        path.write_bytes(header + points.astype("<f4").tobytes())
        yield _line(
            f"binary PLY of {len(points):,} points",
            path,
            "`numpy.fromfile`, then to float64",
            lambda: np.fromfile(path, "<f4", offset=len(header)).reshape(-1, 3).astype(np.float64),
            3,
        )


ROWS: dict[str, Row] = {"csv": _csv, "ply": _ply}
