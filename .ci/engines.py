"""Runs every engine of the core on small inputs, at each SIMD level, against plain NumPy sums.

It needs only the installed package, and is light enough for an emulated processor.
Usage: engines.py [LEVEL], where LEVEL is the best SIMD level that the processor must report.
"""

import platform
import sys
import warnings

import numpy as np

import kerneldist as kd
from kerneldist import _core

PROFILES = {
    kd.Gaussian(1): lambda r: np.exp(-(r**2) / 2),
    kd.Laplace(1): lambda r: np.exp(-r),
    kd.Cauchy(1): lambda r: 1 / (1 + r**2),
    kd.Matern(1, nu=1.5): lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    kd.Energy(): lambda r: -r,
}
GAUSSIAN = PROFILES[kd.Gaussian(1)]
ORACLE_ERROR = 1e-13  # of NumPy's own float64 sums, whose terms are at most about 10
TURN = np.array([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]])


def clouds(size, dim, scale=1.0):
    p, q = scale * np.random.default_rng(dim).normal(size=(2, size, dim))
    return p, q + 0.3 * scale


def lengths(p, q):
    return np.sqrt(((p[:, None] - q) ** 2).sum(axis=2))


def squared(p, q, profile=GAUSSIAN, weights=None):
    """D² between clouds of unit mass. `weights` are those of q."""
    v = np.full(len(q), 1 / len(q)) if weights is None else weights
    w, pooled = np.r_[np.full(len(p), 1 / len(p)), -v], np.r_[p, q]
    return w @ profile(lengths(pooled, pooled)) @ w


def assert_holds(lower, upper, truth):
    assert lower**2 - ORACLE_ERROR <= truth <= upper**2 + ORACLE_ERROR, (lower, upper, truth)


def exact_sums():
    for dim in (1, 3, 40):
        p, q = clouds(70, dim, dim**-0.5)
        for kernel, profile in PROFILES.items():
            r = kd.distance(p, q, kernel=kernel, method="exact")
            assert_holds(r.lower, r.upper, squared(p, q, profile))
            assert r.upper - r.lower < 1e-9
    p, q = clouds(50, 2)
    s = kd.similarity(p, q, sigma=1, method="exact")
    assert abs(s.value - GAUSSIAN(lengths(p, q)).mean()) < ORACLE_ERROR


def approximate_sums():
    """Repeating each point leaves the distance alone, and makes the expansions pay."""
    for dim, scale in [(1, 3), (2, 1), (3, 0.5), (3, 5), (5, 0.2)]:
        p, q = clouds(100, dim, scale)
        truth = squared(p, q)
        for method, copies in [("ifgt", 30), ("wspd", 3), ("auto", 10)]:
            r = kd.distance(p.repeat(copies, 0), q.repeat(copies, 0), sigma=1, method=method)
            assert_holds(r.lower, r.upper, truth)
            assert r.upper - r.lower <= 2e-4 * r.upper
    p, q = clouds(150, 2)
    for method, options in [("rff", {"rng": 0}), ("coreset", {})]:
        r = kd.distance(p, q, method=method, eps=0.1, **options)
        assert_holds(r.lower, r.upper, squared(p / r.kernel.sigma, q / r.kernel.sigma))
    assert sum(len(a) * len(b) for a, b in kd.wspd(p[:40], 0.5)) == 40 * 39 // 2


def fields():
    for dim, copies in [(2, 1), (2, 40), (3, 40)]:
        p, q = clouds(60, dim, 0.5)
        truth = GAUSSIAN(lengths(q, p)).mean(axis=1).repeat(copies)
        found = kd.kde(p.repeat(copies, 0), q.repeat(copies, 0), sigma=1)
        assert np.abs(found - truth).max() < 1e-4
    p, q = clouds(60, 3)
    w, pooled = np.repeat([1 / 60, -1 / 60], 60), np.r_[p, q]
    pulls = (GAUSSIAN(lengths(p, pooled)) * w)[..., None] * (pooled - p[:, None])
    assert np.abs(kd.gradient(p, q, sigma=1).p - pulls.sum(axis=1) / 30).max() < 1e-6


def curves():
    """Parallel unit segments, one apart: D² = 2 (1 - K(1)) times the mean of K over a segment."""
    t, w = np.polynomial.legendre.leggauss(20)
    truth = 2 * (1 - GAUSSIAN(1)) * (w @ GAUSSIAN((t[:, None] - t) / 2) @ w) / 4
    r = kd.distance(kd.Curve([[0, 0], [1, 0]]), kd.Curve([[0, 1], [1, 1]]), sigma=1)
    assert_holds(r.lower, r.upper, truth)


def feature_maps():
    p, q = clouds(100, 2, 0.3)
    kernel, bounds = kd.Gaussian(1), ([-2, -2], [2, 2])
    for features, eps in [
        (kd.IFGTFeatures(kernel, bounds, eps=1e-6), 1e-6),
        (kd.LatticeFeatures(kernel, bounds, eps=1e-6), 1e-6),
        (kd.FourierFeatures(kernel, 2, n_features=1000, rng=0), 0.03),
    ]:
        gap = features.transform(p.repeat(20, 0)) - features.transform(q)
        assert abs(gap @ gap - squared(p, q)) <= eps


def collections():
    shapes = list(np.random.default_rng(0).normal(size=(24, 40, 2)) / 2)
    truth = [squared(shapes[0], shape) for shape in shapes]
    m = kd.pairwise([shape.repeat(20, 0) for shape in shapes], sigma=1)
    for lower, upper, value in zip(m.lower[0], m.upper[0], truth, strict=True):
        assert_holds(lower, upper, value)
    index = kd.Index(sigma=1, backend="flat")
    index.add(shapes)
    assert list(index.query(shapes[0], k=3).ids) == list(np.argsort(truth)[:3])


def thinning():
    p, _ = clouds(200, 2)
    c = kd.coreset(p, size=16, sigma=1, reweight=True)
    assert_holds(0, c.error, squared(p, c.shape.points, weights=c.shape.weights))
    for ranges, order in [("balls", 2), ("boxes", np.inf)]:
        s = kd.eps_sample(p, 0.25, ranges=ranges)
        inside = [np.linalg.norm(x, order, axis=1) <= 1 for x in (p, s.shape.points)]
        assert abs(inside[0].mean() - inside[1] @ s.shape.weights) <= s.error <= 0.25
    s = kd.eps_sample(p, 0.1, kernel=kd.Gaussian(1))
    means = GAUSSIAN(lengths(p, s.shape.points)) @ s.shape.weights
    assert np.abs(means - GAUSSIAN(lengths(p, p)).mean(axis=1)).max() <= s.error <= 0.1


def two_samples():
    for size, dim, options in [
        (60, 4, {"method": "exact"}),
        (150, 2, {"method": "ifgt"}),
        (60, 2, {"method": "rff"}),
    ]:
        p, q = clouds(size, dim)
        t = kd.two_sample_test(p, q + 1, sigma=1, n_permutations=19, rng=0, **options)
        assert t.pvalue == 0.05
    t = kd.two_sample_test(p, q + 1, kernel=kd.Linear(), n_permutations=19, rng=0)
    assert t.pvalue == 0.05


def alignment():
    for size, dim, options in [
        (30, 2, {"rgap": 1e-3}),
        (20, 3, {"motion": "translation", "rgap": 1e-3}),
        (5, 2, {"method": "grid", "rgap": 0.2}),
    ]:
        p, _ = clouds(size, dim)
        q = 1.3 * (p @ TURN[:2, :2] if dim == 2 else p) + 1
        a = kd.align(p, q, sigma=1, **options)
        reached = squared(p, a.apply(q))
        assert_holds(a.distance.lower, a.distance.upper, reached)
        assert a.certified
        assert reached - a.gap <= squared(p, 1.3 * p)


def registration():
    x, y = np.random.default_rng(0).uniform(-1, 1, size=(2, 300))
    p = np.c_[x, y, 0.3 * np.sin(3 * x + y) + 0.3 * x * y**2 + 0.2 * y**3]
    assert np.abs(kd.register(p, p @ TURN + 1).rotation - TURN).max() < 0.02


CHECKS = [
    exact_sums,
    approximate_sums,
    fields,
    curves,
    feature_maps,
    collections,
    thinning,
    two_samples,
    alignment,
    registration,
]


def main(best=None):
    warnings.simplefilter("error", kd.KernelDistanceWarning)
    levels = _core.simd_levels()
    assert best in (None, levels[-1]), levels
    print(f"{platform.machine()}, NumPy {np.__version__}, on {_core.thread_backend()}")
    for level in levels:
        _core.select_simd_level(level)
        for check in CHECKS:
            check()
        print(f"{level}: all {len(CHECKS)} groups of engines agree with NumPy")


if __name__ == "__main__":
    main(*sys.argv[1:])
