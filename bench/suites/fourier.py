"""Random Fourier features, against scikit-learn's RBFSampler and the reference."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Peer, Row, Settings, race
from bench.workload import Workload
from kerneldist import reference

DIM, FEATURES, SIGMA = 16, 2048, 4.0

# Each side draws its own frequencies, so values agree only to a few standard errors.
CHANCE_RTOL = 0.1


def _sampler(points: NDArray[Any], dtype: type) -> Settings:
    """The mean embedding's length. The conversion of the points is not timed."""
    from sklearn.kernel_approximation import RBFSampler

    points = points.astype(dtype)
    sampler = RBFSampler(gamma=0.5 / SIGMA**2, n_components=FEATURES, random_state=0).fit(points)

    def length(rows: int) -> float:
        total = np.zeros(FEATURES)
        for start in range(0, len(points), rows):
            total += sampler.transform(points[start : start + rows]).sum(axis=0)
        return float(np.linalg.norm(total)) / len(points)

    for rows in (64, 256, 1024):
        yield f"{np.dtype(dtype).name}, chunks of {rows}", partial(length, rows)


def _embedding(workload: Workload, *, dtype: type, target: float) -> Iterable[Line]:
    points = np.random.default_rng(0).normal(size=(workload.size(10**5), DIM))
    features = kd.FourierFeatures(kd.Gaussian(SIGMA), DIM, n_features=FEATURES, rng=0)
    return race(
        f"mean embedding of {len(points):,} × {DIM} in {FEATURES:,} features",
        lambda: float(np.linalg.norm(features.transform(points, threads=THREADS))),
        [Peer("scikit-learn", target, partial(_sampler, points, dtype))],
        truth=kd.norm(points[:4000], sigma=SIGMA, method="exact").distance,
        rtol=CHANCE_RTOL,
    )


def _reference(workload: Workload) -> Iterable[Line]:
    p, q = workload.pair(workload.size(500))
    q += 0.1  # so that D is well above the noise

    def ours() -> float:
        features = kd.FourierFeatures(kd.Gaussian(0.1), 3, n_features=FEATURES, rng=0)
        first, second = (features.transform(shape, threads=THREADS) for shape in (p, q))
        return float(np.linalg.norm(first - second))

    def settings() -> Settings:
        yield "", lambda: reference.fourier_distance(p, q, sigma=0.1, n_features=FEATURES, rng=0)

    return race(
        f"{len(p):,} + {len(q):,} points, σ = 0.1, {FEATURES:,} Fourier features",
        ours,
        [Peer("kerneldist", 300, settings, label="`kerneldist.reference`")],
        truth=kd.distance(p, q, sigma=0.1).distance,
        rtol=2 * CHANCE_RTOL,
    )


ROWS: dict[str, Row] = {
    "sampler-float64": partial(_embedding, dtype=np.float64, target=20),
    "sampler-float32": partial(_embedding, dtype=np.float32, target=2),
    "reference": _reference,
}
