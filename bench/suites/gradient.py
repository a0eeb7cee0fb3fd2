"""D² with its gradient by the points of both clouds, against GeomLoss."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

import kerneldist as kd
from bench import THREADS
from bench.harness import Line, Peer, Row, Settings, race
from bench.workload import Array, Workload

RTOL = 1e-4

# GeomLoss drops the pairs of clusters that are `truncate` σ apart, 5 by default. These are the
# least that keep RTOL, for its default clusters and for small ones.
_SETTINGS = ({"truncate": 3.5}, {"truncate": 4, "cluster_scale": 1})


def _geomloss(p: Array, q: Array, sigma: float, truth: kd.Gradient) -> Settings:
    import pykeops  # noqa: F401 (the multiscale backend needs it)
    import torch
    from geomloss import SamplesLoss

    torch.set_num_threads(THREADS)

    def score(options: dict[str, float]) -> float:
        x, y = (torch.from_numpy(points).float().requires_grad_() for points in (p, q))
        loss = SamplesLoss("gaussian", blur=sigma, backend="multiscale", **options)
        squared = 2 * loss(x, y)  # The loss is D²/2.
        squared.backward()
        return _score(squared.item(), x.grad.numpy(), y.grad.numpy(), truth)

    for options in _SETTINGS:
        text = ", ".join(f"{name}={value:g}" for name, value in options.items())
        yield f"multiscale, float32, {text}", partial(score, options)


def _score(squared: float, p: Array, q: Array, truth: kd.Gradient) -> float:
    """1 plus the larger relative error: that of D, or the worst row's over the longest row."""
    rows = max(_longest(p - truth.p), _longest(q - truth.q))
    longest = max(_longest(truth.p), _longest(truth.q))
    return 1 + max(abs(math.sqrt(squared / truth.squared) - 1), rows / longest)


def _longest(rows: Array) -> float:
    return math.sqrt(np.einsum("ij,ij->i", rows, rows).max())


def _race(workload: Workload, *, n: int, sigma: float) -> Iterable[Line]:
    p, q = workload.pair(workload.size(n))
    truth = kd.gradient(p, q, sigma=sigma, rtol=1e-7, threads=THREADS)

    def ours() -> float:
        g = kd.gradient(p, q, sigma=sigma, threads=THREADS)
        return _score(g.squared, g.p, g.q, truth)

    return race(
        f"value and gradient, {len(p):,} + {len(q):,} points, σ = {sigma:g}",
        ours,
        [Peer("geomloss", 100, partial(_geomloss, p, q, sigma, truth))],
        truth=1.0,
        rtol=RTOL,
    )


ROWS: dict[str, Row] = {"geomloss": partial(_race, n=10**5, sigma=0.02)}
