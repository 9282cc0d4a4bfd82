"""Types for arrays, and code that serves NumPy and JAX alike without importing JAX.

Shapes are written as in jaxtyping: `Float[Array, "channels steps"]`. Importing jaxtyping would add a fifth to the time
that a lab's file takes, so unless the program has done so the shapes are plain annotations.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING or "jaxtyping" in sys.modules:
    from jaxtyping import Bool, Complex, Float, Int
else:
    Bool = Complex = Float = Int = Annotated

if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array
else:
    Array = Any

__all__ = [
    "STATIC",
    "Array",
    "Bool",
    "Complex",
    "Float",
    "Int",
    "Real",
    "Same",
    "Scalar",
    "is_traced",
    "namespace",
    "pytree",
]

Scalar: TypeAlias = float | Float[Array, ""]
"""One number, which may be traced."""
Real: TypeAlias = float | Float[Array, "..."]
"""A number, or an array that broadcasts with its fellows."""

Same = TypeVar("Same", bound=Array)
"""In the signature of a function that gives NumPy arrays for NumPy arrays, and JAX arrays for JAX arrays."""

STATIC = {"static": True}
"""`field(metadata=STATIC)` puts a field in a `pytree`'s structure: it must hash, and a new value compiles anew."""

Node = TypeVar("Node")
_waiting: list[type] = []
_register: Callable[[type], object] = _waiting.append


def namespace(*values: object) -> ModuleType:
    """`jax.numpy` if any of the values is or holds a JAX array. Else NumPy, which compiles nothing."""
    jax = sys.modules.get("jax")
    if jax is None or not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return np
    return import_module("bench.precision").jnp


def is_traced(value: object) -> bool:
    """Whether it stands for an array under `jit`, `vmap` or `grad`."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.core.Tracer)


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
