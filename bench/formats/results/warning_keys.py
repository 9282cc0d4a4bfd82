"""The JSON keys `warnings` and `warning_codes`, which are parallel lists."""

from collections.abc import Mapping, Sequence
from typing import Any

from bench.notices import Code, Notice, code_of

_FIRST_RELEASE_WORDING: dict[str, Code] = {
    "poor fit: the residual is ": "poor-fit",
    "poor fit beyond the ": "signal-beyond-orders",
}
"""The first release stored no codes. This is its wording, which stays as it is when today's warnings are reworded."""


def warning_keys(warnings: Sequence[str]) -> dict[str, list[str]]:
    """Both keys, for every JSON object that has warnings."""
    return {"warnings": list(warnings), "warning_codes": [code_of(warning) for warning in warnings]}


def stored_warnings(record: Mapping[str, Any]) -> tuple[Notice, ...]:
    """The inverse of `warning_keys`. A code that only a later release knows is kept.

    A program that knows nothing of codes may have added or removed a warning. The codes are then of no use.
    """
    texts = [str(text) for text in record.get("warnings", ())]
    codes = record.get("warning_codes")
    if not _one_for_each(codes, texts):
        return tuple(map(_migrated_from_first_release, texts))
    return tuple(map(Notice, record["warning_codes"], texts))


def _one_for_each(codes: object, texts: list[str]) -> bool:
    return isinstance(codes, list) and len(codes) == len(texts) and all(isinstance(code, str) for code in codes)


def _migrated_from_first_release(text: str) -> Notice:
    for wording, code in _FIRST_RELEASE_WORDING.items():
        if wording in text:
            return Notice(code, text)
    return Notice("uncoded", text)
