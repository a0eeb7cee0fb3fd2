"""Gives public names their public address."""

from types import FunctionType
from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Pickles, tracebacks and `help` then name the module of that namespace, not a private one."""
    for name in namespace["__all__"]:
        value = namespace[name]
        # Methods move with their class, or doctest would take them for imported ones.
        methods = [getattr(member, "__func__", member) for member in vars(value).values()]
        for each in [value, *(method for method in methods if isinstance(method, FunctionType))]:
            each.__module__ = namespace["__name__"]
