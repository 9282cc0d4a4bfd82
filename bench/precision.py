"""JAX in float64. Numerical modules take `jax` and `jnp` from here, so that no process runs in float32.

Importing JAX takes longer than most commands do, and NumPy does the work of many. So it is imported when it is first
used, and set up as soon as it is imported, whether by this package or by the program that uses it.
"""

import sys
from collections.abc import Callable, Sequence
from functools import cache, update_wrapper
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, cast

from bench.errors import InputError
from bench.pytrees import register_pytrees

__all__ = ["jax", "jit", "jnp", "require_float64", "with_derivatives_of"]

Function = TypeVar("Function", bound=Callable[..., Any])


def _set_up(module: ModuleType) -> None:
    module.config.update("jax_enable_x64", True)
    register_pytrees(module.tree_util.register_dataclass)


class _SetUpOnImport:
    """A finder of modules that lets the others find JAX, and has it set up once it is loaded."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _SetUpOnImport))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or spec.loader is None:
            return spec
        load = spec.loader.exec_module

        def load_and_set_up(module: ModuleType) -> None:
            load(module)
            if module.__name__ == "jax":
                _set_up(module)

        spec.loader.exec_module = load_and_set_up  # type: ignore[method-assign]
        return spec


class _OnFirstUse:
    """Stands for a module or a function that it takes JAX to make."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._made = cache(make)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._made(), name)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._made()(*arguments, **keywords)


if TYPE_CHECKING or "jax" in sys.modules:
    import jax
    import jax.numpy as jnp

    _set_up(jax)
else:
    sys.meta_path.insert(0, _SetUpOnImport())
    jax = _OnFirstUse(lambda: import_module("jax"))
    jnp = _OnFirstUse(lambda: import_module("jax.numpy"))


def _transformed(function: Function, make: Callable[[], Any]) -> Function:
    return cast(Function, make() if "jax" in sys.modules else update_wrapper(_OnFirstUse(make), function))


def jit(**options: Any) -> Callable[[Function], Function]:
    """`jax.jit` as a decorator that does not import JAX."""
    return lambda function: _transformed(function, lambda: jax.jit(function, **options))


def with_derivatives_of(equal: Callable[..., Any], function: Function) -> Function:
    """`function`, differentiated as another that gives the same values."""

    def make() -> Any:
        custom = jax.custom_jvp(lambda *values: function(*values))
        custom.defjvp(lambda values, tangents: jax.jvp(equal, values, tangents))
        return custom

    return _transformed(function, make)


def require_float64() -> None:
    """Refuse to go on if the program has turned float64 off again: float32 resolves no 0.1 unit in a bucked signal."""
    if jnp.result_type(float) != jnp.float64:
        raise InputError("jax_enable_x64: has been turned off, and coilbench needs float64")
