"""All distances in a collection, from one FINUFFT transform a shape and a Gram product.

Each thread keeps one plan and takes whole shapes. Half the modes mirror the rest, and are dropped.
The box's margin and the highest frequency are tuned against known distances, outside the timing.
"""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bench import THREADS
from bench.harness import best_time
from bench.workload import Array


@dataclass(frozen=True)
class Setting:
    """`margin` is in units of σ, and `cutoff` in units of 1/σ."""

    sigma: float
    extent: Array
    margin: float = 6.0
    cutoff: float = 6.5
    eps: float = 1e-8
    dtype: Any = np.float64
    upsampfac: float = 2.0

    def __str__(self) -> str:
        modes = "×".join(map(str, self._modes()))
        return (
            f"{modes} modes, {np.dtype(self.dtype)}, eps {self.eps:g}, upsampfac {self.upsampfac:g}"
        )

    def _period(self) -> Array:
        return self.extent + self.margin * self.sigma

    def _modes(self) -> tuple[int, ...]:
        highest = self.cutoff / self.sigma * self._period() / (2 * np.pi)
        return tuple(2 * math.floor(k) + 1 for k in highest)

    def distances(self, shapes: list[Array]) -> Array:
        import finufft

        modes, step = self._modes(), 2 * np.pi / self._period()
        axes = [(np.arange(m) - m // 2) * s * self.sigma for m, s in zip(modes, step, strict=True)]
        squares = sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij")).ravel()
        kept = np.flatnonzero(squares[: len(squares) // 2] <= self.cutoff**2)
        volume = (2 * np.pi * self.sigma**2) ** 1.5 / np.prod(self._period())
        scales = np.sqrt(2 * volume * np.exp(-squares[kept] / 2))
        vectors = np.empty((len(shapes), len(kept)), np.complex128)
        kind = np.result_type(self.dtype, np.complex64)

        def work(first: int) -> None:
            options = {
                "eps": self.eps,
                "upsampfac": self.upsampfac,
                "spread_sort": 0,
                "showwarn": 0,
            }
            plan = finufft.Plan(1, modes, dtype=kind, nthreads=1, **options)
            for index in range(first, len(shapes), THREADS):
                plan.setpts(*np.ascontiguousarray((shapes[index] * step).T, self.dtype))
                weights = np.full(len(shapes[index]), 1 / len(shapes[index]), kind)
                vectors[index] = plan.execute(weights).ravel()[kept] * scales

        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(work, range(THREADS)))
        real = vectors.view(np.float64)
        gram = real @ real.T
        return np.sqrt(np.maximum(np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram, 0))


def tuned(shapes: list[Array], truth: Array, sigma: float, extent: Array, rtol: float) -> Setting:
    """The fastest setting that gets every distance between these shapes to `rtol`."""

    def agrees(setting: Setting, share: float) -> bool:
        try:
            return bool((np.abs(setting.distances(shapes) - truth) <= share * rtol * truth).all())
        except RuntimeError:  # FINUFFT cannot reach this eps at this precision and upsampling
            return False

    best = Setting(sigma, extent)
    for field, share in (("cutoff", 0.5), ("margin", 0.75)):
        while agrees(smaller := replace(best, **{field: getattr(best, field) - 0.25}), share):
            best = smaller
    options = product((np.float32, np.float64), (1.25, 2.0), (1e-3, 1e-4, 1e-5, 1e-6))
    settings = [replace(best, dtype=d, upsampfac=u, eps=e) for d, u, e in options]
    usable = [setting for setting in settings if agrees(setting, 1)]
    return min([best, *usable], key=lambda s: best_time(lambda: s.distances(shapes), seconds=0))
