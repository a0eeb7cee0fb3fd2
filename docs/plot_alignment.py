"""Draws docs/images/align.png. Needs matplotlib.

From the root of a clone: `python -m docs.plot_alignment FISH_FOLDER BUNNY_FOLDER`.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

import kerneldist as kd
from bench.workload import Array
from docs.make_images import BLUE, FOLDER, ORANGE


def draw_outlines(axes: Axes, p: Array, q: Array) -> None:
    for points, colour, label in ((p, BLUE, "P"), (q, ORANGE, "Q")):
        axes.scatter(*points.T, s=9, color=colour, lw=0, label=label)


def draw_scans(axes: Axes, p: Array, q: Array) -> None:
    """Seen from between the two scanners' places, with nearer points lighter and on top."""
    half = np.sqrt(0.5)
    points = np.concatenate([p, q]) @ np.array([[half, 0, half], [0, 1, 0], [-half, 0, half]])
    colours = np.repeat([to_rgb(BLUE), to_rgb(ORANGE)], [len(p), len(q)], axis=0)
    depth = points[:, 2:]
    colours = np.minimum(colours * (0.5 + 0.75 * (depth - depth.min()) / np.ptp(depth)), 1)
    order = np.argsort(points[:, 2])
    axes.scatter(*points[order, :2].T, s=0.7, c=colours[order], lw=0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw shapes before and after alignment.")
    parser.add_argument("fish", type=Path, help="holds fish_target.txt and fish_source.txt")
    parser.add_argument("bunny", type=Path, help="holds the scans bun000.ply and bun090.ply")
    args = parser.parse_args()
    plt.switch_backend("agg")
    plt.rcParams.update({"font.size": 9, "axes.titlesize": 9})
    figure, row = plt.subplots(1, 4, figsize=(10, 3.1), layout="constrained")

    p, q = (np.loadtxt(args.fish / f"fish_{role}.txt") for role in ("target", "source"))
    q = (q - q.mean(axis=0)) @ [[-0.6, 0.8], [-0.8, -0.6]] + p.mean(axis=0) + [0.9, -0.5]
    aligned = kd.align(p, q)
    draw_outlines(row[0], p, q)
    draw_outlines(row[1], p, aligned.apply(q))
    row[0].legend(frameon=False, loc="upper right", handletextpad=0, markerscale=1.5)

    p, q = (kd.read(args.bunny / f"{name}.ply").points for name in ("bun000", "bun090"))
    registered = kd.register(p, q)
    draw_scans(row[2], p, q)
    draw_scans(row[3], p, registered.apply(q))

    titles = (
        "A fish and a deformed copy",
        f"After kd.align: {'certified' if aligned.certified else 'not certified'}",
        "Two scans, 90° apart",
        f"After kd.register: {registered.overlap:.0%} overlap",
    )
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
    figure.savefig(FOLDER / "align.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
