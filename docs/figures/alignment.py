"""Shapes before and after `align` and `register`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import kerneldist as kd
from kerneldist import plot


def fish(target: Path, source: Path) -> Figure:
    p, q = np.loadtxt(target), np.loadtxt(source)
    q = (q - q.mean(axis=0)) @ [[-0.6, 0.8], [-0.8, -0.6]] + p.mean(axis=0) + [0.9, -0.5]
    figure, pair = plt.subplots(1, 2, figsize=(8, 3.8))
    plot.alignment(p, q, kd.align(p, q), names=["a fish", "a deformed copy"], ax=pair)
    return figure


def scans(p: Path, q: Path) -> Figure:
    figure, pair = plt.subplots(1, 2, figsize=(8, 3.8))
    plot.alignment(p, q, kd.register(p, q), names=[p.name, q.name], ax=pair)
    return figure
