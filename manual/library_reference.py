"""The reference of the library. It is read from the source, so that it is the same on every Python."""

import ast
import re
import textwrap
from collections.abc import Iterator
from inspect import cleandoc
from itertools import pairwise

from manual import ROOT
from manual.markdown import literal, page

Definition = ast.FunctionDef | ast.ClassDef
_WIDEST_SIGNATURE = 88


def library_page() -> str:
    definitions = sorted(_public_definitions(), key=lambda node: node.name.lower())
    parts = [
        "Every public name of `bench`, with its docstring. [The library](../library.md) says which to use for what."
    ]
    for title, kind, describe in (("Functions", ast.FunctionDef, _function), ("Classes", ast.ClassDef, _class)):
        parts.append(f"## {title}")
        for node in definitions:
            if isinstance(node, kind):
                parts += [f"### {node.name}", *describe(node)]
    return page("Functions and classes", "the docstrings in bench/", parts)


def _public_definitions() -> Iterator[Definition]:
    for line in ast.parse((ROOT / "bench" / "__init__.pyi").read_bytes()).body:
        yield from (_definition(f"bench.{line.module}", alias.name) for alias in line.names)


def _definition(module: str, name: str) -> Definition:
    """In that module, or where that module imports it from."""
    for node in ast.parse(ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()).body:
        if isinstance(node, Definition) and node.name == name:
            return node
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return _definition(node.module, name)
    raise LookupError(f"{module} has no function or class {name}")


def _function(node: ast.FunctionDef) -> list[str]:
    returns = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    arguments = list(_arguments(node.args))
    signature = f"bench.{node.name}({', '.join(arguments)}){returns}"
    if len(signature) > _WIDEST_SIGNATURE:
        signature = "\n".join([f"bench.{node.name}(", *(f"    {each}," for each in arguments), f"){returns}"])
    return [f"```py\n{signature}\n```", _docstring(node)]


def _arguments(arguments: ast.arguments, typed: bool = True) -> Iterator[str]:
    def written(argument: ast.arg, default: ast.expr | None) -> str:
        annotation = f": {ast.unparse(argument.annotation)}" if typed and argument.annotation else ""
        equals = " = " if annotation else "="
        return argument.arg + annotation + (equals + ast.unparse(default) if default else "")

    positional = [each for each in (*arguments.posonlyargs, *arguments.args) if each.arg not in ("self", "cls")]
    yield from map(written, positional, [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults)
    if arguments.vararg or arguments.kwonlyargs:
        yield "*" + (written(arguments.vararg, None) if arguments.vararg else "")
    yield from map(written, arguments.kwonlyargs, arguments.kw_defaults)
    if arguments.kwarg:
        yield "**" + written(arguments.kwarg, None)


def _class(node: ast.ClassDef) -> list[str]:
    members = []
    for member, following in pairwise([*node.body, None]):
        if isinstance(member, ast.AnnAssign) and not member.target.id.startswith("_"):
            is_described = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
            text = following.value.value if is_described else ""
            members.append(_item(f"{member.target.id}: {ast.unparse(member.annotation)}", text))
        elif isinstance(member, ast.FunctionDef) and not member.name.startswith("_"):
            is_property = any("property" in ast.unparse(each) for each in member.decorator_list)
            call = "" if is_property else f"({', '.join(_arguments(member.args, typed=False))})"
            members.append(_item(member.name + call, ast.get_docstring(member) or ""))
    return [_docstring(node), "Members:" if members else "", "\n".join(members)]


def _item(name: str, text: str) -> str:
    return f"- `{name}`" + (f": {literal(' '.join(text.split()))}" if text else "")


def _docstring(node: Definition) -> str:
    return "\n\n".join(map(_paragraph, cleandoc(ast.get_docstring(node) or "").split("\n\n")))


def _paragraph(text: str) -> str:
    """A section such as "Args:" becomes a list."""
    heading, _, body = text.partition("\n")
    if heading in ("Args:", "Attributes:"):
        entries = re.split(r"\n(?=\S)", textwrap.dedent(body))
        return "\n".join([heading, "", *(_item(*entry.split(": ", 1)) for entry in entries)])
    return text if text.startswith("    ") else literal(text)
