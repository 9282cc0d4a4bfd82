"""Names of elements, which every code must read as a name and as nothing more."""

import re
from collections import Counter
from collections.abc import Iterable

from bench.errors import InputError

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,39}")
_LONGEST_WITH_PARTS = 30
_SYNTAX = re.compile(
    "beam|beam_start|beginning|bend|call|csbend|debug_marker|drift|edrift|else|elseif|end|end_file|endsequence|exec|exit"
    "|expand_lattice|group|hkicker|if|instrument|kicker|kquad|line|macro|marker|matrix|monitor|mult|multipole|null_ele"
    "|octupole|option|overlay|parameter|particle_start|patch|pi|pipe|print|quad|quadrupole|quit|rbend|return|save|sbend"
    "|select|sequence|set|sext|sextupole|show|solenoid|stop|superimpose|system|title|track|twiss|use|value|vkicker|while",
    re.IGNORECASE,
)


def checked_name(name: str) -> str:
    """A name that a user gave."""
    if not _NAME.fullmatch(name):
        raise InputError(f"--name: {name!r} must be a letter followed by at most 39 letters, digits, '_' or '.'")
    return name


def derived_name(magnet: str) -> str:
    """An element's name from a magnet's, with '_' for what a lattice code would read as syntax."""
    name = re.sub(r"[^A-Za-z0-9_.]", "_", magnet)
    return (name if name[:1].isalpha() else f"M{name}")[:40]


def defined_name(name: str) -> str:
    """For a magnet that the export itself defines. It leaves room for the names of parts, and is no keyword."""
    name = re.sub(r"\.(?=\.|$)", "_", name[:_LONGEST_WITH_PARTS])
    return f"M_{name}" if _SYNTAX.fullmatch(name) else name


def check_distinct(names: Iterable[str]) -> None:
    ((name, count),) = Counter(name.upper() for name in names).most_common(1)
    if count > 1:
        raise InputError(f"{count} results are for the element {name}; export one result for each magnet")
