"""The form as a view of a scenario's text. The text is all that the page keeps, so the two cannot disagree."""

import itertools
import re
import string
from contextlib import suppress
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel

from bench.app.documents import Document, in_unit, parsed, put, table_at, value_at
from bench.app.drawings import coils_in_section
from bench.app.form_fields import Field, Group, Known, groups_of
from bench.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class FormRequest(BaseModel):
    """A scenario, and what the user has just done to its form."""

    view: Literal["analyse", "along"]
    scenario: str
    known: Known
    typed: dict[str, str] = {}
    add_coil: bool = False
    remove_coil: str | None = None


def filled_form(request: FormRequest) -> dict[str, Any]:
    """The scenario with that change, and its form. Unchanged, the text keeps its comments."""
    document = parsed(request.scenario)
    _change(document, request)
    is_changed = document != parsed(request.scenario)
    groups = groups_of(request.view, document, request.known)
    return {
        "scenario": tomli_w.dumps(document) if is_changed else request.scenario,
        "groups": [_shown_group(group, document) for group in groups],
        "drawing": coils_in_section(document),
    }


def _change(document: Document, request: FormRequest) -> None:
    known = request.known
    fields = {field.key: field for group in groups_of(request.view, document, known) for field in group.fields}
    coils = list(table_at(document, "probe", "coils"))
    for key, text in request.typed.items():
        if key not in fields:
            raise InputError(f"{key}: is no longer a field of the form")
        value = _value(fields[key], text.strip())
        put(document, fields[key].place, value)
        match fields[key].place:
            case ("probe", "channels", str(name)) if name in known.columns:
                put(document, ("input", "channels", name), None if value is None else known.columns[name])
            case ("magnet", _) if known.reference_radius and known.main_order:
                _complete_magnet(document, known.reference_radius, known.main_order, is_cleared=value is None)
    if request.add_coil:
        names = itertools.chain(string.ascii_uppercase, (f"C{number}" for number in itertools.count(1)))
        coils.append(next(name for name in names if name not in coils))
    if request.remove_coil in coils:
        coils.remove(request.remove_coil)
        put(document, ("probe", "coils", request.remove_coil), None)
    for name in coils:  # One whose fields are all empty stays on the form.
        if value_at(document, ("probe", "coils", name)) is None:
            put(document, ("probe", "coils", name), {})


def _complete_magnet(document: Document, reference_radius: float, main_order: int, is_cleared: bool) -> None:
    """A `[magnet]` replaces all that a lab's file says of it, so the keys that are not typed come from the file."""
    of_file = {"basis": "circular", "reference_radius": f"{1e3 * reference_radius:.12g} mm", "main_order": main_order}
    magnet = of_file | table_at(document, "magnet")
    put(document, ("magnet",), None if is_cleared and magnet == of_file else magnet)


def _value(field: Field, text: str) -> object:
    """What was typed, as the scenario writes it. Anything odd goes in as it is, for the schema to name."""
    if not text:
        return None
    if field.choices is not None:
        return field.choices.get(text, text)
    if field.kind == "names":
        return re.findall(r"[^\s,;]+", text)
    if field.kind == "number" and _NUMBER.fullmatch(text):
        if field.unit:
            return f"{text} {field.unit}"
        with suppress(ValueError):
            return int(text)
    return text


def _text(field: Field, value: object) -> str:
    if value is None:
        return ""
    if field.choices is not None:
        same = (label for label, choice in field.choices.items() if type(choice) is type(value) and choice == value)
        return next(same, str(value))
    if field.unit and (number := in_unit(value, field.unit)) is not None:
        return f"{number:.12g}"
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _shown_group(group: Group, document: Document) -> dict[str, Any]:
    return group._asdict() | {"fields": [_shown_field(field, document) for field in group.fields]}


def _shown_field(field: Field, document: Document) -> dict[str, Any]:
    text = _text(field, value_at(document, field.place))
    is_written_otherwise = not text and value_at(document, field.place[:-1]) and field.place[-1] == "sigma"
    return {
        "key": field.key,
        "label": field.label,
        "unit": field.unit,
        "absent": "see the scenario" if is_written_otherwise else field.absent,
        "is_missing": field.is_needed and not text,
        "choices": None if field.choices is None else list(dict.fromkeys(filter(None, [*field.choices, text]))),
        "text": text,
    }
