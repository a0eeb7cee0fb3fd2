"""The kernel distance from one FINUFFT type-1 transform of the signed measure.

On a periodic box of volume V, D² = (2πσ²)^(3/2)/V · Σ_k exp(-σ²|ω_k|²/2) |f_k|², where f is the
transform of P - Q. The box is the data's, plus a margin against wrap-around, and the sum stops at
a highest frequency. Both are tuned against the known answer, outside the timing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bench import THREADS
from bench.harness import Settings
from bench.workload import Array

EPS = 1e-4


@dataclass(frozen=True)
class Transform:
    """`margin` is in units of σ, and `cutoff` in units of 1/σ."""

    p: Array
    q: Array
    sigma: float
    extent: Array
    margin: float = 6.0
    cutoff: float = 6.0
    eps: float = 1e-6
    dtype: Any = np.float64
    upsampfac: float = 1.25
    sort: int = 1

    @property
    def period(self) -> Array:
        return self.extent + self.margin * self.sigma

    @property
    def modes(self) -> tuple[int, ...]:
        highest = self.cutoff / self.sigma * self.period / (2 * np.pi)
        return tuple(2 * math.ceil(k) + 1 for k in highest)

    def __call__(self) -> float:
        import finufft

        n, step = len(self.p), 2 * np.pi / self.period
        phases = np.empty((3, n + len(self.q)), self.dtype)
        for axis in range(3):  # FINUFFT itself folds phases into one period.
            np.multiply(self.p[:, axis], step[axis], out=phases[axis, :n])
            np.multiply(self.q[:, axis], step[axis], out=phases[axis, n:])
        weights = np.empty(phases.shape[1], np.result_type(self.dtype, np.complex64))
        weights[:n], weights[n:] = 1 / n, -1 / len(self.q)
        spectrum = finufft.nufft3d1(
            *phases,
            weights,
            self.modes,
            eps=self.eps,
            upsampfac=self.upsampfac,
            spread_sort=self.sort,
            nthreads=THREADS,
        )
        energy = spectrum.real**2 + spectrum.imag**2
        for axis in (2, 1, 0):
            frequency = (np.arange(self.modes[axis]) - self.modes[axis] // 2) * step[axis]
            gaussian = np.exp(-((self.sigma * frequency) ** 2) / 2).astype(self.dtype)
            energy = np.einsum("...k,k", energy, gaussian)
        return math.sqrt(float(energy) * (2 * np.pi * self.sigma**2) ** 1.5 / np.prod(self.period))


def _least(base: Transform, field: str, values: Array, truth: float, rtol: float) -> Transform:
    """Bisect for the least of the ascending `values` at which the transform agrees."""
    low, high = 0, len(values) - 1
    while low < high:
        middle = (low + high) // 2
        if abs(replace(base, **{field: values[middle]})() - truth) <= rtol * truth:
            high = middle
        else:
            low = middle + 1
    return replace(base, **{field: values[high]})


def settings(p: Array, q: Array, sigma: float, truth: float, rtol: float) -> Settings:
    extent = np.maximum(p.max(axis=0), q.max(axis=0)) - np.minimum(p.min(axis=0), q.min(axis=0))
    # The grid may spend most of the tolerance. The rest is left for the transform's own error.
    grid = Transform(p, q, sigma, extent)
    grid = _least(grid, "cutoff", np.arange(2.25, 6.1, 0.25), truth, rtol / 2)
    grid = _least(grid, "margin", np.arange(0.25, 6.1, 0.25), truth, rtol * 3 / 4)
    for dtype, upsampfac, sort in product((np.float32, np.float64), (1.25, 1.5, 2.0), (0, 1)):
        modes = "×".join(map(str, grid.modes))
        yield (
            f"{modes} modes, {np.dtype(dtype)}, upsampfac {upsampfac:g}, spread_sort {sort}",
            replace(grid, eps=EPS, dtype=dtype, upsampfac=upsampfac, sort=sort),
        )
