"""Accept whatever users pass where a shape is expected."""

import os
from typing import Any, TypeAlias

from . import _core
from ._atoms import Atoms
from ._shapes import PointSet

#: A shape, a path, or anything that converts to an array of points.
ShapeLike: TypeAlias = Any


def as_shape(value: ShapeLike, name: str, run: _core.Run) -> PointSet:
    """`value` as a shape. It may be a view of the caller's array, so do not keep it."""
    if isinstance(value, PointSet):
        return value
    if isinstance(value, (str, os.PathLike)):
        from ._io import read

        return read(value)
    return PointSet._borrow(value, name, run)


def as_shapes(named: dict[str, ShapeLike], run: _core.Run) -> list[PointSet]:
    """Shapes that can be compared with each other."""
    shapes = [as_shape(value, name, run) for name, value in named.items()]
    if shapes[0].dim != shapes[-1].dim:
        first, last = named
        raise ValueError(
            f"{first} is {shapes[0].dim}-D but {last} is {shapes[-1].dim}-D: both need the same "
            "dimension, with one row a point"
        )
    return shapes


def as_atoms(named: dict[str, ShapeLike], run: _core.Run) -> list[Atoms]:
    return [shape._atoms() for shape in as_shapes(named, run)]
