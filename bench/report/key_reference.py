"""The manual of scenario keys, as Markdown, from the schema that checks them."""

from collections.abc import Hashable, Iterator, Sequence
from types import NoneType, UnionType
from typing import Annotated, Literal, TypeGuard, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from bench.errors import InputError, suggestion
from bench.report.blocks import as_toml
from bench.scenario.schema.quantities import Dimension
from bench.scenario.schema.section import Section
from bench.scenario.schema.settings import Settings

_PREFACE = """# Scenario keys

A scenario is a TOML file that describes the magnet, the probe and the analysis. This page lists every key of one.
`coilbench keys` prints the same, and `coilbench keys TABLE` prints one table.

A length, angle or other quantity is a string with its unit, such as `"40 mm"`, or a bare number in SI.
If a key has no default and is not marked as required, only some commands need it. Such a command stops with one
error that names all the keys that it lacks. NAME stands for a name of your choice."""
_WORDS: dict[object, str] = {bool: "true or false", int: "whole number", float: "number", str: "string"}


def _kind(annotation: object, metadata: Sequence[object] = ()) -> str:
    """What a value must be, in words."""
    for entry in metadata:
        validator = getattr(entry, "func", None)
        if isinstance(validator, Dimension):
            return validator.name
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kind(parts[0], parts[1:])
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_kind(part) for part in parts if part is not NoneType))
    if origin is Literal:
        return " or ".join(f"`{as_toml(part)}`" for part in parts)
    if origin is tuple and Ellipsis not in parts:
        kinds = [_kind(part) for part in parts]
        return f"[{', '.join(kinds)}]" if len(max(kinds, key=len)) < 20 else f"{len(kinds)} of {kinds[0]}"
    if origin in (list, tuple):
        if _is_table(parts[0]) and (bare := parts[0].model_fields.get("value")):
            return f"{_kind(bare.annotation)}, a table, or a list of tables"
        return f"list, each item: {_kind(parts[0])}"
    if origin is dict:
        return f"table, each entry: {_kind(parts[1])}"
    return "table" if _is_table(annotation) else _WORDS.get(annotation, "value")


def _is_table(annotation: object) -> TypeGuard[type[Section]]:
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section)


def _entry(key: str, fields: list[FieldInfo]) -> str:
    """The line for a key that one table has, or that several have but for its kind."""
    field = fields[0]
    kinds = {_kind(each.annotation, each.metadata) for each in fields}
    facts = [kinds.pop() if len(kinds) == 1 else "the table's quantity"]
    if field.is_required():
        facts.append("required")
    elif isinstance(field.default, bool | int | float) or (isinstance(field.default, str | tuple) and field.default):
        facts.append(f"default `{as_toml(field.default)}`")
    return f"- `{key}` ({'; '.join(facts)}): {field.description}"


def _inner(annotation: object, path: str) -> Iterator[tuple[str, type[Section]]]:
    if _is_table(annotation):
        yield path, annotation
    for part in get_args(annotation):
        yield from _inner(part, f"{path}.NAME" if get_origin(annotation) is dict else path)


def tables(table: type[Section] = Settings, path: str = "") -> Iterator[tuple[str, type[Section]]]:
    """Each table of a scenario with its dotted path, outermost first."""
    yield path, table
    for name, field in table.model_fields.items():
        key = f"{path}.{field.alias or name}".lstrip(".")
        for place, inner in dict(_inner(field.annotation, key)).items():
            yield from tables(inner, place)


def _described(table: type[Section]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in table.model_fields.items() if field.description}


def _section(alike: dict[str, type[Section]]) -> str:
    first, *others = (f"`[{path}]`" if path else "Top level" for path in alike)
    fields = [_described(table) for table in alike.values()]
    entries = []
    for key in fields[0]:
        entries.append(_entry(key, [each[key] for each in fields]))
    also = [f"Also {', '.join(others)}."] if others else []
    return "\n\n".join([f"## {first}", *also, "\n".join(entries)])


def key_reference(only: str | None = None) -> str:
    """All the tables, or the one named and those within it. Tables with the same keys share a heading."""
    found = dict(tables())
    if only is not None:
        if only not in found:
            raise InputError(f"{only}: no such table in a scenario; {suggestion(only, filter(None, found))}")
        found = {path: table for path, table in found.items() if f"{path}.".startswith(f"{only}.")}
    shared: dict[Hashable, dict[str, type[Section]]] = {}
    for path, table in found.items():
        entries = tuple((key, field.description) for key, field in _described(table).items())
        shared.setdefault(entries, {})[path] = table
    sections = [_section(alike) for alike in shared.values()]
    return "\n\n".join(sections if only else [_PREFACE, *sections])
