"""The IFGT: its two engines, and the guess of the result that sets their first budget."""

import math

import numpy as np

from . import _core
from ._cost import CLUSTER_DIM, LATTICE_DIM
from ._goal import Budget, Goal
from ._intervals import Enclosure
from ._problem import Problem
from ._whitening import Whitening

_PILOT_FROM = 500_000  # atoms; below, a pilot costs more than it saves
_PILOT_SIZE = 6000  # atoms a shape, for the lattice
_EXACT_PILOT_SIZE = 2000


def require_usable(problem: Problem) -> None:
    if problem.dim > CLUSTER_DIM:
        raise ValueError(
            f"method='ifgt' takes at most {CLUSTER_DIM} dimensions, as its number of terms grows "
            f"exponentially, and the data has {problem.dim}: use method='exact' or 'auto'"
        )


def energy(problem: Problem, budget: Budget, run: _core.Run) -> Enclosure:
    """The energy of the atoms as given."""
    if problem.dim > LATTICE_DIM:
        return Enclosure(*_core.cluster_energy(problem.core, problem.sigma, *budget, run))
    found = _core.lattice_energy(problem.core, problem.sigma, *budget, run)
    if found is not None:
        return Enclosure(*found)
    # Many atoms lie beyond the grid. Whitening closes the empty stretches between them.
    whitening = Whitening.of_widths(np.full(problem.dim, problem.sigma))
    near = Problem(whitening.apply([part._replace(error=0.0) for part in problem.parts], run), 1.0)
    found = _core.lattice_energy(near.core, 1.0, *budget, run)
    found = found or _core.cluster_energy(near.core, 1.0, *budget, run)
    return Enclosure(*found).displaced(near.error())


def first_budget(problem: Problem, goal: Goal, run: _core.Run) -> Budget:
    """A budget that most likely meets the goal in one pass."""
    # Two samples of one distribution are about this far apart, less the share 1 - mean K.
    least = problem.diagonal() / 4
    if goal.rtol and problem.size >= _PILOT_FROM // (1 if problem.dim <= LATTICE_DIM else 10):
        least = max(least, _pilot(problem, run))
    return goal.first_budget(least, problem.mass**2)


def _pilot(problem: Problem, run: _core.Run) -> float:
    """A value that the energy very likely exceeds, from a sample. It is a guess, not a bound."""
    if problem.dim <= LATTICE_DIM:
        sample = problem.sample(_PILOT_SIZE)
        noise = sample.diagonal()
        value = energy(sample, Budget(noise + 1e-30, noise), run).value
    else:
        sample = problem.sample(_EXACT_PILOT_SIZE)
        value = _core.exact_energy(sample.core, sample.sigma, run)[0]
    # Sampling adds the diagonal, give or take its product with the root of the mean of K².
    few = Problem([part._replace(weights=None, factor=1.0) for part in sample.sample(128).parts], 1)
    counted = _core.exact_energy(few.core, problem.sigma / math.sqrt(2), run)[0]
    spread = math.sqrt(max(counted - few.size, 1) / few.size**2)
    return 0.7 * (value - sample.diagonal() * (1 + 3 * spread))
