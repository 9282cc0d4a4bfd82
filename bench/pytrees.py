"""Dataclasses that are JAX pytrees, declared without importing JAX."""

from collections.abc import Callable
from typing import TypeVar

STATIC = {"static": True}
"""`field(metadata=STATIC)` puts a field in a `pytree`'s structure: it must hash, and a new value compiles anew."""

Node = TypeVar("Node")
_waiting: list[tuple[type, dict[str, list[str]]]] = []


def _wait(node: type, **fields: list[str]) -> None:
    _waiting.append((node, fields))


_register: Callable[..., object] = _wait


def pytree(node: type[Node]) -> type[Node]:
    """Make a dataclass a JAX pytree as soon as JAX is in use. Its fields are leaves, unless they are `STATIC`."""
    _register(node)
    return node


def pytree_of(*leaves: str) -> Callable[[type[Node]], type[Node]]:
    """`pytree` for another class, whose leaves are its attributes and its arguments of these names."""

    def declare(node: type[Node]) -> type[Node]:
        _register(node, data_fields=list(leaves), meta_fields=[])
        return node

    return declare


def register_pytrees(register: Callable[..., object]) -> None:
    """Hand JAX's `register` every pytree so far, and all later ones."""
    global _register
    _register = register
    while _waiting:
        node, fields = _waiting.pop()
        register(node, **fields)
