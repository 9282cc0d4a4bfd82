"""Types for arrays, and code that serves NumPy and JAX alike without importing JAX.

Shapes are written as in jaxtyping: `Float[Array, "channels steps"]`. Importing jaxtyping would add a fifth to the time
that a lab's file takes, so unless the program has done so the shapes are plain annotations.
"""

import sys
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
    JaxArray: TypeAlias = jax.Array
else:
    Array = JaxArray = Any

__all__ = [
    "Array",
    "Bool",
    "Complex",
    "Float",
    "Int",
    "JaxArray",
    "Real",
    "Same",
    "Scalar",
    "is_traced",
    "namespace",
]

Scalar: TypeAlias = float | Float[Array, ""]
"""One number, which may be traced."""
Real: TypeAlias = float | Float[Array, "..."]
"""A number, or an array that broadcasts with its fellows."""

Same = TypeVar("Same", bound=Array)
"""In the signature of a function that gives NumPy arrays for NumPy arrays, and JAX arrays for JAX arrays."""


def namespace(*values: object) -> ModuleType:
    """`jax.numpy` if any of the values is or holds a JAX array. Else NumPy, which compiles nothing."""
    jax = sys.modules.get("jax")
    if jax is None or not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return np
    from bench.precision import jnp

    return jnp


def is_traced(value: object) -> bool:
    """Whether it stands for an array under `jit`, `vmap` or `grad`."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.core.Tracer)
