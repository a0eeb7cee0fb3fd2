"""Draws two scans before and after `register`: `python docs/plot_register.py P.ply Q.ply`."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kerneldist as kd

BLUE, ORANGE = "#1f6fb4", "#d9730d"


def main() -> None:
    p, q = (kd.read(path) for path in sys.argv[1:])
    assert isinstance(p, kd.PointSet)
    assert isinstance(q, kd.PointSet)
    found = kd.register(p, q)
    colours = np.repeat([BLUE, ORANGE], [len(p), len(q)])
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    titles = "as scanned", f"registered: {found.overlap:.0%} of the orange scan overlaps"
    for axes, moved, title in zip(panels, (q, found.apply(q)), titles, strict=True):
        points = np.vstack([p.points, moved.points])
        order = np.argsort(points[:, 2])[::3]
        axes.scatter(*points[order, :2].T, s=1, c=colours[order], linewidths=0)
        axes.set(aspect="equal", title=title)
        axes.axis("off")
    figure.savefig(Path(__file__).parent / "images" / "register.png", dpi=100)


if __name__ == "__main__":
    main()
