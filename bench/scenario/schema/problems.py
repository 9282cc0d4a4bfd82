"""What is wrong with a scenario, in one line: the first fault, and every key that is missing."""

from collections.abc import Iterable, Iterator

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bench.scenario.schema.section import BadKey, Missing, MissingKeys


def described(error: ValidationError | None, needed: Iterable[Missing]) -> str:
    """`key: cause` for each problem; empty if there is none. `needed` is what a command lacks."""
    problems = list(_problems(error, "")) if error else []
    faults = [problem for problem in problems if isinstance(problem, str)]
    missing = [problem for problem in problems if isinstance(problem, Missing)]
    # Beside a fault, a key that a command lacks may only be misspelt.
    hints: dict[str, str] = {}
    for key, hint in missing if faults else (*missing, *needed):
        hints.setdefault(key, hint)
    absences = [f"{key}: missing; {hint}" if hint else f"{key}: missing" for key, hint in hints.items()]
    return " ".join(" | ".join(faults[:1] + absences).split())


def _problems(error: ValidationError, within: str) -> Iterator[Missing | str]:
    for problem in error.errors():
        parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"] if part != "[key]")
        place = within + "".join(parts)
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, MissingKeys):
            yield from _problems(cause.others, place) if cause.others else ()
            yield from (Missing(f"{place}.{key}".lstrip("."), hint) for key, hint in cause.keys)
        elif isinstance(cause, BadKey):
            yield f"{place}.{cause.key}: {cause}".lstrip(".")
        elif problem["type"] == "missing":
            yield Missing(place.lstrip("."))
        else:
            yield f"{place.lstrip('.')}: {cause or _in_our_words(problem)}"


def _in_our_words(problem: ErrorDetails) -> str:
    if problem["type"] in ("model_type", "dict_type"):
        expected = "expected a table"
    elif problem["type"] == "tuple_type":
        expected = 'expected a list such as ["1 mm", "0 mm"]'
    else:
        expected = problem["msg"].replace("Input should", "must")
    return f"{expected}, got {problem['input']!r:.60}"
