"""Dataclasses that are JAX pytrees, declared without importing JAX."""

from collections.abc import Callable
from typing import TypeVar

STATIC = {"static": True}
"""`field(metadata=STATIC)` puts a field in a `pytree`'s structure: it must hash, and a new value compiles anew."""

Node = TypeVar("Node")
_waiting: list[type] = []
_register: Callable[[type], object] = _waiting.append


def pytree(node: type[Node]) -> type[Node]:
    """Make a dataclass a JAX pytree as soon as JAX is in use. Its fields are leaves, unless they are `STATIC`."""
    _register(node)
    return node


def register_pytrees(register: Callable[[type], object]) -> None:
    """Hand JAX's `register` every pytree so far, and all later ones."""
    global _register
    _register = register
    while _waiting:
        register(_waiting.pop())
