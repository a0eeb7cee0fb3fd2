"""Registration of partly overlapping scans from random poses, against Open3D."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Row, duration, timed, verdict
from bench.peers import open3d_registration
from bench.workload import Array, Workload

POSES = 20
DEGREES = 0.5
TARGET = 5
PIXELS = 200  # across the mesh's diagonal

Method = Callable[[Array, Array], Array]


def _ours(p: Array, q: Array) -> Array:
    return kd.register(p, q, threads=THREADS).matrix


def _rotation(quaternion: Array) -> Array:
    """Of (x, y, z, w)."""
    unit = quaternion / np.linalg.norm(quaternion)
    skew = np.cross(np.eye(3), unit[:3])
    return np.asarray(np.eye(3) + 2 * unit[3] * skew + 2 * skew @ skew)


def _trial(method: Method, p: Array, q: Array, seed: int) -> tuple[float, float]:
    """The seconds taken and the degrees missed, from a random pose of q, which starts in place."""
    rng = np.random.default_rng(seed)
    turn = _rotation(rng.normal(size=4))
    moved = q @ turn + np.ptp(q) * rng.normal(size=3)
    start = time.perf_counter()
    found = method(p, moved)[:3, :3]
    seconds = time.perf_counter() - start
    return seconds, float(np.degrees(np.arccos(min((np.trace(found @ turn.T) - 1) / 2, 1))))


def _race(work: str, p: Array, q: Array, poses: int, *, targeted: bool) -> Line:
    methods: list[Method] = [_ours]
    try:
        open3d_registration.register(p[::20], p[::20])
        peer = f"open3d {metadata.version('open3d')} (FPFH, RANSAC, ICP)"
        methods.append(open3d_registration.register)
    except (ImportError, OSError) as cause:
        peer = f"open3d ({str(cause).splitlines()[0]})"
    trials = np.array([[_trial(method, p, q, seed) for method in methods] for seed in range(poses)])
    seconds, degrees = np.median(trials, axis=0).T
    hits = (trials[:, :, 1] <= DEGREES).sum(axis=0)
    cells = [
        f"{duration(spent)}; {hit} of {poses} within {DEGREES}°, median {missed:.2f}°"
        for spent, hit, missed in zip(seconds, hits, degrees, strict=True)
    ]
    if len(methods) == 1:
        return Line(work, cells[0], peer, verdict="skipped")
    ratio = seconds[0] / seconds[1]
    target = f"{poses} of {poses}, ≤ {TARGET}×" if targeted else ""
    met = verdict(hits[0] == poses and ratio <= TARGET) if targeted else ""
    return Line(work, cells[0], peer, cells[1], f"{ratio:.1f}× the time", target, met)


def _scans(workload: Workload) -> Iterable[Line]:
    folder = Path(os.environ.get("KERNELDIST_DATA", "")) / "scans" / "bunny"
    if not (folder / "bun.conf").is_file():
        reason = "needs the Stanford bunny's scans in `$KERNELDIST_DATA/scans/bunny`"
        yield Line("`register`, range scans", reason, "", verdict="skipped")
        return
    records = (line.split() for line in (folder / "bun.conf").read_text().splitlines())
    poses = {words[1]: np.array(words[2:], float) for words in records if words[:1] == ["bmesh"]}

    def placed(name: str) -> Array:
        scan, pose = kd.read(folder / f"{name}.ply"), poses[f"{name}.ply"]
        assert isinstance(scan, kd.PointSet)
        return scan.points @ _rotation(pose[3:]) + pose[:3]

    for name in ("bun045", "bun090"):
        work = f"`register`, bun000 with {name}"
        yield _race(work, placed("bun000"), placed(name), workload.size(POSES), targeted=True)


def _view(workload: Workload, degrees: float, rng: np.random.Generator) -> Array:
    """What a depth camera sees of the mesh from that side, with noise of a fifth of a pixel."""
    points = workload.sample(10 * PIXELS**2, rng)
    half = np.radians(degrees) / 2
    seen = points @ _rotation(np.array([0, np.sin(half), 0, np.cos(half)]))
    order = np.argsort(-seen[:, 2])
    pixels = np.floor(seen[order, :2] * PIXELS) @ [1, 2 * PIXELS]
    front = points[order[np.unique(pixels, return_index=True)[1]]]
    return front + rng.normal(scale=0.2 / PIXELS, size=front.shape)


def _views(workload: Workload) -> Iterable[Line]:
    rng = np.random.default_rng(0)
    p, q = _view(workload, 0, rng), _view(workload, 60, rng)
    work = f"`register`, views of the mesh 60° apart, {len(p):,} + {len(q):,} points"
    yield _race(work, p, q, workload.size(POSES // 2), targeted=False)


def _scaling(workload: Workload) -> Iterable[Line]:
    rng = np.random.default_rng(0)
    size = workload.size(10**6)
    p, q = workload.sample(size, rng), workload.sample(size, rng)
    large, small = (timed(partial(_ours, p[:n], q[:n])) for n in (size, size // 10 + 1))
    yield Line(
        f"`register`, {size:,} + {size:,} points",
        duration(large),
        "a tenth as many points",
        duration(small),
        f"{large / small:.1f}× as long",
        "≤ 12×",
        verdict(large <= 12 * small),
    )


ROWS: dict[str, Row] = {"scans": _scans, "views": _views, "scaling": _scaling}
