"""Choosing a method, and running it until the goal is met."""

from . import _core, _cost, _ifgt
from ._goal import Budget, Goal, tighten
from ._intervals import Enclosure
from ._options import METHODS as METHODS
from ._options import Options
from ._problem import Problem


def named(problem: Problem, options: Options) -> str:
    """The method to report for an answer that needs no work."""
    if options.method == "ifgt":
        _ifgt.require_usable(problem)
    return "exact" if options.method == "auto" else options.method


def _ifgt_budget(
    problem: Problem, pairs: float, goal: Goal, options: Options, run: _core.Run
) -> Budget | None:
    """The IFGT's first budget, or None if the exact sum over that many pairs is to run."""
    exact = _cost.exact_seconds(pairs, problem)
    if named(problem, options) == "ifgt":
        return _ifgt.first_budget(problem, goal, run)
    if options.method == "exact" or _cost.is_quick(exact, problem):
        return None
    budget = _ifgt.first_budget(problem, goal, run)
    passes = 1 if goal.root else 2
    return budget if passes * _cost.ifgt_seconds(problem, budget, run) < exact else None


def energy(problem: Problem, goal: Goal, options: Options, run: _core.Run) -> tuple[Enclosure, str]:
    """The problem's energy, and the method that found it."""
    error = problem.error()

    def exact() -> Enclosure:
        return Enclosure(*_core.exact_energy(problem.core, problem.sigma, run)).displaced(error)

    def ifgt(budget: Budget) -> Enclosure:
        return tighten(lambda b: _ifgt.energy(problem, b, run).displaced(error), goal, budget)

    pairs = problem.size**2 / 2
    budget = _ifgt_budget(problem, pairs, goal, options, run)
    found, method = (exact(), "exact") if budget is None else (ifgt(budget), "ifgt")
    if options.method != "auto" or goal.met_by(found):
        return found, method
    # The two have different rounding floors: the lattice's is lower for nearly equal shapes, and
    # the exact sum's for distant ones.
    if method == "exact" and problem.dim <= _cost.LATTICE_DIM:
        other, name = ifgt(Budget(goal.tolerance(0.9 * found.value), found.value)), "ifgt"
    elif method == "ifgt" and _cost.exact_seconds(pairs, problem) < _cost.SECOND_TRY:
        other, name = exact(), "exact"
    else:
        return found, method
    return found.meet(other), name if other.radius < found.radius else method


def cross(both: Problem, goal: Goal, options: Options, run: _core.Run) -> tuple[Enclosure, str]:
    """The similarity of the problem's two parts, and the method that found it."""
    p, q = (Problem([part], both.sigma) for part in both.parts)
    error = p.error() * q.mass + q.error() * p.mass + p.error() * q.error()
    budget = _ifgt_budget(both, p.size * q.size, goal, options, run)
    if budget is None:
        return Enclosure(*_core.exact_cross(p.core, q.core, both.sigma, run)).widened(
            error
        ), "exact"
    opposed = Problem([p.parts[0], q.parts[0].scaled(-1)], both.sigma)

    def polarised(wanted: Budget) -> Enclosure:
        """4 κ(P, Q) = |P + Q|² - |P - Q|²."""
        each = Budget(2 * wanted.tolerance, both.mass**2)
        found = _ifgt.energy(both, each, run).minus(_ifgt.energy(opposed, each, run))
        return found.times(0.25).widened(error)

    return tighten(polarised, goal, budget), "ifgt"
