"""The cost model behind method="auto": seconds of one core, for each method.

The constants were read off timings of each method on an AVX-512 Xeon. Only their ratios
matter. They steer the choice of method, never a bound, and they do not depend on the number of
threads, so neither do the results.
"""

from . import _core
from ._goal import Budget
from ._problem import Problem

#: The lattice IFGT works up to this dimension, and the cluster IFGT up to that one.
LATTICE_DIM, CLUSTER_DIM = 3, 16

#: An exact sum that is quicker than this, by dimension, is not worth comparing with anything.
_QUICK = {1: 3e-4, 2: 4e-4, 3: 1e-3}
_QUICK_ABOVE = 2e-2

#: The longest exact sum that is tried in the hope of a lower rounding floor.
SECOND_TRY = 1.0


def exact_seconds(pairs: float, problem: Problem) -> float:
    return pairs * 1e-9 * (0.9 + 0.08 * (problem.dim + problem.channels))


def is_quick(seconds: float, problem: Problem) -> bool:
    return seconds < _QUICK.get(problem.dim, _QUICK_ABOVE)


def ifgt_seconds(problem: Problem, budget: Budget, run: _core.Run) -> float:
    if problem.dim > CLUSTER_DIM:
        return float("inf")
    if problem.dim > LATTICE_DIM:
        return _core.cluster_seconds(problem.core, problem.sigma, *budget, run)
    # The lattice sums thin neighbourhoods directly, so its cost per atom is bounded.
    return _QUICK[problem.dim] + problem.size * problem.channels * problem.dim * 3e-8
