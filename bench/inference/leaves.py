"""Reading and changing the leaf that a `Parameter` names, in any pytree."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bench.arrays import Int, Real
from bench.errors import InputError, suggestion
from bench.inference.parameters import Parameter, Path
from bench.precision import jax, jnp

Tree = TypeVar("Tree")


def _branches(node: object) -> tuple[dict[str, Any], Callable[[Iterable[Any]], Any]]:
    """A node's children by name, and what makes a like node of others. A number has no children."""
    children, structure = jax.tree_util.tree_flatten_with_path(node, is_leaf=lambda child: child is not node)
    named = {jax.tree_util.keystr(keys, simple=True): child for keys, child in children if keys}
    return named, partial(jax.tree.unflatten, structure)


def _child(children: dict[str, Any], name: str, parameter: Parameter) -> Any:
    if name not in children:
        hint = suggestion(name, children) if children else "what comes before it has no parts"
        raise InputError(f"parameter {'.'.join(parameter.path)}: there is no '{name}'; {hint}")
    return children[name]


def _changed(node: Tree, path: Path, change: Callable[[Any], Real], parameter: Parameter) -> Tree:
    children, rebuild = _branches(node)
    child = _child(children, path[0], parameter)
    children[path[0]] = _changed(child, path[1:], change, parameter) if path[1:] else change(child)
    return rebuild(children.values())


def _index(parameter: Parameter) -> tuple[Any, ...]:
    if parameter.index is None:
        return (...,)
    return tuple(np.array(part, int) if isinstance(part, tuple) else part for part in parameter.index)


def leaf_of(tree: object, parameter: Parameter) -> jax.Array:
    """The whole leaf, whatever the parameter's `index`."""
    node: Any = tree
    for name in parameter.path:
        node = _child(_branches(node)[0], name, parameter)
    if parts := _branches(node)[0]:
        raise InputError(f"parameter {'.'.join(parameter.path)}: is not one array; name one of: {', '.join(parts)}")
    return jnp.asarray(node, float)


def entries_of(tree: object, parameter: Parameter) -> Int[np.ndarray, "*parts"]:
    """Where each part of the parameter is in its flattened leaf."""
    leaf = leaf_of(tree, parameter)
    try:
        return np.asarray(np.arange(leaf.size).reshape(leaf.shape)[_index(parameter)])
    except IndexError as error:
        raise InputError(f"parameter {parameter.name}: index: {error}") from None


def value_of(tree: object, parameter: Parameter) -> jax.Array:
    return leaf_of(tree, parameter)[_index(parameter)]


def with_value(tree: Tree, parameter: Parameter, value: Real) -> Tree:
    """The tree with another value for the parameter."""

    def change(leaf: Real) -> Real:
        return value if parameter.index is None else jnp.asarray(leaf, float).at[_index(parameter)].set(value)

    return _changed(tree, parameter.path, change, parameter)


def shifted(tree: Tree, parameter: Parameter, difference: Real) -> Tree:
    """The tree with something added to the parameter. A leaf that is None counts as zero."""

    def change(leaf: Real | None) -> Real:
        if leaf is None:
            return difference
        if parameter.index is None:
            return leaf + difference
        return jnp.asarray(leaf, float).at[_index(parameter)].add(difference)

    return _changed(tree, parameter.path, change, parameter)
