"""JAX in float64. Numerical modules take `jax` and `jnp` from here, so that no process runs in float32."""

import jax
import jax.numpy as jnp

from bench.errors import InputError
from bench.pytrees import register_pytrees

jax.config.update("jax_enable_x64", True)
register_pytrees(jax.tree_util.register_dataclass)

__all__ = ["jax", "jnp", "require_float64"]


def require_float64() -> None:
    """Refuse to go on if the program has turned float64 off again: float32 resolves no 0.1 unit in a bucked signal."""
    if jnp.result_type(float) != jnp.float64:
        raise InputError("jax_enable_x64: has been turned off, and coilbench needs float64")
