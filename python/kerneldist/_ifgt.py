"""The IFGT: its two engines, and the guess of the result that sets their first budget."""

import math

from . import _core
from ._cost import CLUSTER_DIM, LATTICE_DIM
from ._goal import Budget, Goal
from ._intervals import Enclosure
from ._problem import Problem

_PILOT_FROM = 200_000  # atoms; below, a pilot costs more than it saves
_PILOT_SIZE = 1024


def require_usable(problem: Problem) -> None:
    if problem.dim > CLUSTER_DIM:
        raise ValueError(
            f"method='ifgt' takes at most {CLUSTER_DIM} dimensions, as its number of terms grows "
            f"exponentially, and the data has {problem.dim}: use method='exact' or 'auto'"
        )


def energy(problem: Problem, budget: Budget, run: _core.Run) -> Enclosure:
    """The energy of the atoms as given."""
    found = None
    if problem.dim <= LATTICE_DIM:
        found = _core.lattice_energy(problem.core, problem.sigma, *budget, run)
    return Enclosure(*(found or _core.cluster_energy(problem.core, problem.sigma, *budget, run)))


def first_budget(problem: Problem, goal: Goal, run: _core.Run) -> Budget:
    """A budget that most likely meets the goal in one pass."""
    # Two samples of one distribution are about this far apart, less the share 1 - mean K.
    least = sum([part.diagonal() for part in problem.parts]) / 2
    return goal.first_budget(least, problem.mass**2)
