"""Choosing a method, and running it until the goal is met."""

from . import _core
from ._goal import Goal
from ._intervals import Enclosure
from ._options import METHODS as METHODS
from ._options import Options
from ._problem import Problem


def named(problem: Problem, options: Options) -> str:
    return "exact"


def energy(problem: Problem, goal: Goal, options: Options, run: _core.Run) -> tuple[Enclosure, str]:
    found = Enclosure(*_core.exact_energy(problem.core, problem.sigma, run))
    return found.displaced(problem.error()), "exact"


def cross(both: Problem, goal: Goal, options: Options, run: _core.Run) -> tuple[Enclosure, str]:
    p, q = (Problem([part], both.sigma) for part in both.parts)
    found = Enclosure(*_core.exact_cross(p.core, q.core, both.sigma, run))
    error = p.error() * q.mass + q.error() * p.mass + p.error() * q.error()
    return found.widened(error), "exact"
