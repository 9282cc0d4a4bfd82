"""The one error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message is one line: the file, the place in it, and the cause."""


class NotAMeasurement(InputError):
    """A file is of no kind that holds one, as against a measurement that is damaged."""


def bad_key(source: str, key: str, cause: str) -> InputError:
    """The error for a key of the scenario that `source` names."""
    return InputError(f"{source}: {key}: {cause}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    known = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), known, n=1)
    if nearest:
        return f"did you mean '{known[nearest[0]]}'?"
    return "expected one of: " + ", ".join(known.values())
