"""Index a collection of outlines, save it, and find the nearest ones to a rough sketch."""

import tempfile
from pathlib import Path

import numpy as np

import kerneldist as kd

rng = np.random.default_rng(0)


def flower(petals: int, depth: float, angles: np.ndarray) -> np.ndarray:
    radius = 1 + depth * np.cos(petals * angles)
    return radius[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


even = np.linspace(0, 2 * np.pi, 300, endpoint=False)
collection = {
    f"{petals} petals, depth {depth:.2f}": flower(petals, depth, even)
    for petals in range(2, 12)
    for depth in np.arange(1, 13) / 20
}

index = kd.Index(sigma=0.2)
index.add(list(collection.values()), ids=list(collection))
print(f"indexed {len(index)} outlines")

# The sketch has fewer points than the outlines, in other places, and they are noisy.
sketch = flower(5, 0.3, even[::2] + 0.01) + rng.normal(0, 0.02, (150, 2))

with tempfile.TemporaryDirectory() as folder:
    file = Path(folder) / "flowers.index"
    index.save(file)
    nearest = kd.Index.load(file).query(sketch, k=3)

for name, distance in zip(nearest.ids, nearest.distance, strict=True):
    print(f"{name}: D = {distance:.4f}")
