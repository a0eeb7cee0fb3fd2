"""Two shapes in different poses: align them, measure what is left, and find where it is.

Given a file's name, such as knots.png, it also draws them there, which needs matplotlib.
"""

import sys
from pathlib import Path

import numpy as np

import kerneldist as kd

SIGMA = 0.1

# The part is the model with a dent, turned and moved away.
model = kd.read(Path(__file__).parent / "knot.ply").points[:2000]
dent = np.array([0.5, 0.0, 0.0])
depth = 0.08 * np.exp(-((model - dent) ** 2).sum(axis=1) / (2 * 0.1**2))
dented = model - depth[:, None] * [1, 0, 0]
part = dented @ np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]) + [0.6, 0.2, 0]

print(f"as given: D = {kd.distance(model, part, sigma=SIGMA).distance:.4f}")

found = kd.align(model, part, sigma=SIGMA)
left = found.distance
print(f"aligned:  D = {left.distance:.4f}, within [{left.lower:.6f}, {left.upper:.6f}]")
print(f"proven near the best of all rigid motions: {found.certified}")

# The witness is largest where the model has points that the part lacks.
moved = found.apply(part)
witness = kd.witness(model, moved, model, sigma=SIGMA)
x, y, z = model[witness.argmax()]
print(f"they differ most at ({x:.2f}, {y:.2f}, {z:.2f})")

if len(sys.argv) > 1:
    import matplotlib.pyplot as plt

    from kerneldist import plot

    figure, (top, bottom) = plt.subplots(2, 2, figsize=(10, 9), layout="constrained")
    plot.alignment(model, part, found, names=["model", "part"], ax=top)
    plot.witness(model, moved, sigma=SIGMA, names=["model", "part"], ax=bottom)
    figure.savefig(sys.argv[1])
