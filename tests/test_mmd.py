import numpy as np
import pytest

import kerneldist as kd
import oracle


def unbiased(x, y, kernel):
    k = oracle.of(kernel)
    x, y = x.astype(oracle.LONG), y.astype(oracle.LONG)
    own = [(m.sum() - np.trace(m)) / (len(m) * (len(m) - 1)) for m in (k(x, x), k(y, y))]
    return float(sum(own) - 2 * k(x, y).mean())


def samples(n, m):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 2)), rng.normal(size=(m, 2)) + 0.1


@pytest.mark.parametrize(
    "kernel",
    [
        kd.Gaussian([1, 2]),
        kd.Laplace(1),
        kd.Energy(),
        kd.Linear(),
        3 * kd.Cauchy(2) + kd.Linear() + kd.Trivial(),
    ],
    ids=repr,
)
def test_both_estimates_follow_their_definitions(kernel):
    x, y = samples(40, 25)
    assert kd.mmd2(x, y, kernel=kernel, unbiased=True) == pytest.approx(
        unbiased(x, y, kernel), abs=1e-12
    )
    assert kd.mmd2(x, y, kernel=kernel) == kd.distance(x, y, kernel=kernel).squared


@pytest.mark.parametrize("sizes", [(900, 700), (2, 900)])
def test_the_unbiased_estimate_keeps_the_tolerance_on_the_ifgt(sizes):
    x, y = samples(*sizes)
    found = kd.mmd2(x, y, sigma=1, unbiased=True, method="ifgt", eps=1e-7)
    assert found == pytest.approx(unbiased(x, y, kd.Gaussian(1)), abs=2e-7)


def test_a_sample_against_itself_is_negative():
    assert kd.mmd2([0, 1], [0, 1], sigma=1, unbiased=True) == pytest.approx(-0.3934693402873666)
    assert kd.mmd2([0, 1], [0, 1], sigma=1) == 0


def test_the_unbiased_estimate_needs_a_plain_sample():
    with pytest.raises(ValueError, match="x has one point"):
        kd.mmd2([0], [0, 1], sigma=1, unbiased=True)
    with pytest.raises(ValueError, match="y has unequal weights"):
        kd.mmd2([0, 1], kd.PointSet([0, 1], [1, 2]), sigma=1, unbiased=True)
