"""The benchmark's input: samples of a mesh, and of the same mesh slightly bent."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Faces = NDArray[np.int64]

# Sampling goes a block at a time, so that it adds little to a process's peak memory.
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Workload:
    """A triangle mesh whose bounding box has a unit diagonal, and a factor for all sizes."""

    vertices: Array
    faces: Faces
    scale: float
    mesh: Path | None = None  # where it was read from

    @staticmethod
    def load(mesh: Path | None, scale: float) -> Workload:
        if not 0 < scale < math.inf:
            raise ValueError(f"--scale must be positive, not {scale}")
        vertices, faces = _read_obj(mesh) if mesh else _bumpy_sphere()
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        vertices = (vertices - (low + high) / 2) / np.linalg.norm(high - low)
        return Workload(vertices, faces, scale, mesh)

    def size(self, full: int) -> int:
        return max(2, round(full * self.scale))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Points drawn independently, uniformly by area."""
        origin, second, third = self.vertices[self.faces.T]
        u, v = second - origin, third - origin
        area = np.linalg.norm(np.cross(u, v), axis=1)
        points = np.empty((n, 3))
        for start in range(0, n, _BLOCK):
            part = points[start : start + _BLOCK]
            face = rng.choice(len(area), len(part), p=area / area.sum())
            s, t = rng.random((2, len(part), 1))
            part[:] = origin[face] + np.sqrt(s) * ((1 - t) * u[face] + t * v[face])
        return points

    def pair(self, n: int) -> tuple[Array, Array]:
        """P is a sample of n points. Q is another, moved by x + 0.01·sin(7·x[::-1])."""
        rng = np.random.default_rng(0)
        p, q = self.sample(n, rng), self.sample(n, rng)
        for start in range(0, n, _BLOCK):
            part = q[start : start + _BLOCK]
            part += 0.01 * np.sin(7 * part[:, ::-1])
        return p, q


def _read_obj(path: Path) -> tuple[Array, Faces]:
    vertices: list[list[float]] = []
    faces: list[list[int]] = []
    for line in path.read_text(errors="replace").splitlines():
        match line.split():
            case ["v", x, y, z, *_]:
                vertices.append([float(x), float(y), float(z)])
            case ["f", *words]:
                numbers = [int(word.split("/")[0]) for word in words]
                corners = [k - 1 if k > 0 else len(vertices) + k for k in numbers]
                faces += ([corners[0], *corners[i : i + 2]] for i in range(1, len(corners) - 1))
    if not faces or not 0 <= np.min(faces) <= np.max(faces) < len(vertices):
        raise ValueError(f"{path} is not an OBJ mesh with valid faces")
    return np.array(vertices), np.array(faces)


def _bumpy_sphere(steps: int = 128) -> tuple[Array, Faces]:
    polar, azimuth = np.meshgrid(np.linspace(0, np.pi, steps), np.linspace(0, 2 * np.pi, steps))
    ring = np.sin(polar)
    radius = 1 + 0.3 * ring * np.sin(4 * polar) * np.cos(3 * azimuth)
    direction = np.stack([ring * np.cos(azimuth), 0.8 * ring * np.sin(azimuth), np.cos(polar)])
    corner = np.arange(steps * steps).reshape(steps, steps)[:-1, :-1].reshape(-1, 1)
    halves = np.array([[0, 1, steps], [1, steps + 1, steps]])
    return (radius * direction).reshape(3, -1).T, np.concatenate([corner + half for half in halves])
