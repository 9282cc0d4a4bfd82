"""Dataclasses that are JAX pytrees, declared without importing JAX."""

import sys
from collections.abc import Callable
from typing import TypeVar

import numpy as np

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


def any_traced(*trees: object) -> bool:
    """Whether any leaf stands for an array under `jit`, `vmap` or `grad`."""
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def in_numpy(tree: Node) -> Node:
    """The tree with NumPy arrays for its JAX arrays, none of which may be traced."""
    if (jax := sys.modules.get("jax")) is None:
        return tree
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, tree)
