"""Writes the example clouds beside this file: samples of a knotted tube, and of hills."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]


def knot(n: int, rng: np.random.Generator) -> Points:
    t, around = rng.uniform(0, 2 * np.pi, (2, n, 1))

    def centre(t: Points) -> Points:
        ring = 2 + np.cos(3 * t)
        return np.hstack([ring * np.cos(2 * t), ring * np.sin(2 * t), np.sin(3 * t)]) / 6

    def unit(vectors: Points) -> Points:
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    tangent = unit(centre(t + 1e-4) - centre(t - 1e-4))
    side = unit(np.cross(tangent, [0, 0, 1]))
    return centre(t) + 0.06 * (np.cos(around) * side + np.sin(around) * np.cross(tangent, side))


def hills(n: int, west: float, east: float, rng: np.random.Generator) -> Points:
    x, y = rng.uniform(west, east, n), rng.random(n)
    return np.column_stack([x, y, 0.2 * np.sin(9 * x * y) * np.cos(5 * x + 3 * y**2)])


def write_ply(path: Path, points: Points) -> None:
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    header += [f"property float {axis}" for axis in "xyz"] + ["end_header", ""]
    path.write_bytes("\n".join(header).encode() + points.astype("<f4").tobytes())


def main() -> None:
    folder, rng = Path(__file__).parent, np.random.default_rng(0)
    write_ply(folder / "knot.ply", knot(5000, rng))
    other = knot(5000, rng)
    write_ply(folder / "knot_bent.ply", other + 0.05 * np.sin(7 * other[:, ::-1]))
    np.savetxt(folder / "knot_sparse.csv", knot(500, rng), "%.5f", ",", header="x,y,z", comments="")
    write_ply(folder / "hills_west.ply", hills(2000, 0, 0.8, rng))
    write_ply(folder / "hills_east.ply", hills(2000, 0.3, 1, rng)[:, [1, 2, 0]] + 5)
    write_ply(folder / "hills_turned.ply", hills(2000, 0, 0.8, rng)[:, [2, 0, 1]] - 1)


if __name__ == "__main__":
    main()
