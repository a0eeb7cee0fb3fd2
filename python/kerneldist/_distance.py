"""The distance, norm and similarity of shapes."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from . import _bandwidth, _core, _methods
from ._atoms import Atoms
from ._goal import Goal
from ._inputs import ShapeLike, as_shapes
from ._intervals import Enclosure
from ._kernels import Gaussian
from ._options import Options, Seed
from ._problem import Problem, isotropic, weight_unit
from ._results import Distance, Similarity
from ._runtime import Runtime


def distance(
    P: ShapeLike,
    Q: ShapeLike,
    *,
    sigma: ArrayLike | None = None,
    kernel: Gaussian | None = None,
    method: str = "auto",
    rtol: float | None = None,
    eps: float | None = None,
    delta: float | None = None,
    rng: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> Distance:
    """The kernel distance D between two shapes, with an interval that is proven to hold it.

    D² = κ(P, P) + κ(Q, Q) - 2 κ(P, Q), where κ is the `similarity`.

    Parameters
    ----------
    P, Q : shape, path, or array_like of shape (n, d) or (n,)
        An array's rows are points of weight 1/n each.
    sigma : float or sequence of float, optional
        Short for ``kernel=Gaussian(sigma)``. With neither, σ is the median distance between
        distinct points of both shapes together.
    kernel : kernel, optional
    method : {"auto", "exact", "ifgt"}
        "auto" takes the fastest method that keeps the promise. A named one is used or refused.
    rtol : float, optional
        Asks for ``upper - lower <= 2 * rtol * upper``; 1e-4 unless `eps` is given. For nearly
        equal shapes, tightening stops at ``upper <= 1e-6 * W`` or at float64's rounding floor.
        W is the larger of the shapes' sums of absolute weights.
    eps : float, optional
        Asks for ``abs(squared - D²) <= eps * W²``. Given both, meeting either is enough.
    delta : float, optional
        The failure probability allowed to a randomised method.
    rng : int or numpy.random.Generator, optional
        The source of randomness for such a method.
    threads : int, optional
        By default, what OpenMP offers. It never changes the result's bits.
    progress : bool
        Draw a bar on stderr during long work.

    Returns
    -------
    Distance

    Examples
    --------
    >>> import kerneldist as kd
    >>> r = kd.distance([0.0], [1.0], sigma=1)
    >>> round(r.squared, 6), r.lower <= r.distance <= r.upper
    (0.786939, True)
    """
    options = Options.checked(sigma, kernel, method, rtol, eps, delta, rng)
    with Runtime(threads, progress) as run:
        return _norm({"P": P, "Q": Q}, options, run)


def norm(
    P: ShapeLike,
    *,
    sigma: ArrayLike | None = None,
    kernel: Gaussian | None = None,
    method: str = "auto",
    rtol: float | None = None,
    eps: float | None = None,
    delta: float | None = None,
    rng: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> Distance:
    """The distance from a shape to the empty one: √κ(P, P). The options are those of `distance`.

    Examples
    --------
    >>> import kerneldist as kd
    >>> round(kd.norm(kd.PointSet([0.0], weights=[3]), sigma=1).distance, 9)
    3.0
    """
    options = Options.checked(sigma, kernel, method, rtol, eps, delta, rng)
    with Runtime(threads, progress) as run:
        return _norm({"P": P}, options, run)


def similarity(
    P: ShapeLike,
    Q: ShapeLike,
    *,
    sigma: ArrayLike | None = None,
    kernel: Gaussian | None = None,
    method: str = "auto",
    rtol: float | None = None,
    eps: float | None = None,
    delta: float | None = None,
    rng: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> Similarity:
    """κ(P, Q) = Σ w(p) w(q) K(p, q), with a proven interval.

    The options are those of `distance`, applied to κ itself: `rtol` asks for
    ``upper - lower <= 2 * rtol * max(abs(lower), abs(upper))``, stopping once κ is proven within
    1e-12 W² of 0, and `eps` for ``abs(value - κ) <= eps * W²``.

    Examples
    --------
    >>> import kerneldist as kd
    >>> round(kd.similarity([0.0], [1.0], sigma=1).value, 6)
    0.606531
    """
    options = Options.checked(sigma, kernel, method, rtol, eps, delta, rng)
    with Runtime(threads, progress) as run:
        (p, q), width, used = _prepare({"P": P, "Q": Q}, options, run)
        # Each shape gets its own unit, so that a light one is not lost beside a heavy one.
        p_unit, q_unit = 2 * weight_unit(p.mass), 2 * weight_unit(q.mass)
        p, q = p.scaled(1 / p_unit), q.scaled(1 / q_unit)
        both = Problem([p, q], width)
        _bandwidth.warn_if_uninformative(both, used, run)
        goal = Goal(options.rtol, options.eps, p.mass * q.mass, root=False)
        found, ran = _methods.cross(both, goal, options, run)
        goal.warn_if_missed(found)
        value, lower, upper = found.times(p_unit).times(q_unit)
        return Similarity(value, lower, upper, ran, used)


def _prepare(
    named: dict[str, ShapeLike], options: Options, run: _core.Run
) -> tuple[Sequence[Atoms], float, Gaussian]:
    """The shapes' atoms, the bandwidth in their coordinates, and the kernel that it stands for."""
    parts = [shape._atoms() for shape in as_shapes(named, run)]
    kernel = options.kernel or _bandwidth.median_kernel(parts, run)
    return *isotropic(parts, kernel, run), kernel


def _norm(named: dict[str, ShapeLike], options: Options, run: _core.Run) -> Distance:
    """The norm of the first shape less the second, if there is one."""
    parts, width, kernel = _prepare(named, options, run)
    unit = weight_unit(sum([part.mass for part in parts]))
    signed = [part.scaled(sign / unit) for part, sign in zip(parts, (1, -1), strict=False)]
    problem = Problem(signed, width)
    _bandwidth.warn_if_uninformative(problem, kernel, run)
    goal = Goal(options.rtol, options.eps, max([part.mass for part in signed]) ** 2)
    if problem.mass == 0 or (len(parts) == 2 and parts[0].same_as(parts[1])):
        zero = Enclosure(0.0, 0.0, 0.0)
        error = sum([part.error for part in signed])
        found, method = zero.displaced(error) if error else zero, _methods.named(problem, options)
    else:
        found, method = _methods.energy(problem, goal, options, run)
    goal.warn_if_missed(found)
    value, lower, upper = found.root().times(unit)
    return Distance(value, found.value * unit * unit, lower, upper, method, kernel)
