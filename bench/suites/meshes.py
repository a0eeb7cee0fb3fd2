"""Reading PLY and OBJ, against NumPy given the layout and doing no checks."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import kerneldist as kd
from bench.harness import Line, Row, best_times, duration, verdict
from bench.workload import Workload

MAX_PLY_RATIO = 3


def _binary_ply(workload: Workload) -> Iterable[Line]:
    count = workload.size(10**7)
    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{axes}end_header\n"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cloud.ply")
        with path.open("wb") as file:
            file.write(header.encode())
            np.random.default_rng(0).random((count, 3), np.float32).astype("<f4").tofile(file)

        def theirs() -> np.ndarray:
            return np.fromfile(path, "<f4", offset=len(header)).astype(np.float64).reshape(-1, 3)

        agrees = np.array_equal(kd.read(path).points, theirs())
        ours, base = best_times(lambda: kd.read(path), theirs)
    yield Line(
        f"read a binary PLY of {count:,} points",
        duration(ours),
        "numpy.fromfile and astype",
        duration(base),
        f"{ours / base:.1f}× as long",
        f"≤ {MAX_PLY_RATIO}×",
        verdict(agrees and ours <= MAX_PLY_RATIO * base),
        agrees,
    )


def _obj(workload: Workload) -> Iterable[Line]:
    count = workload.size(10**5)
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.obj")
        with path.open("w") as file:
            np.savetxt(file, rng.normal(size=(count, 3)), "v %.6f %.6f %.6f")
            np.savetxt(file, 1 + rng.integers(count, size=(2 * count, 3)), "f %d %d %d")

        def theirs() -> np.ndarray:
            return np.loadtxt(path, usecols=(1, 2, 3))

        mesh = kd.read(path)
        agrees = np.array_equal(np.vstack([mesh.vertices, mesh.faces + 1]), theirs())
        ours, base = best_times(lambda: kd.read(path), theirs)
    yield Line(
        f"read an OBJ of {2 * count:,} faces",
        duration(ours),
        "numpy.loadtxt",
        duration(base),
        f"{ours / base:.1f}× as long",
        agrees=agrees,
    )


ROWS: dict[str, Row] = {"ply": _binary_ply, "obj": _obj}
