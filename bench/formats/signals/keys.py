"""The `key: value` settings in the head of a lab's file."""

from abc import ABC, abstractmethod

from bench.errors import InputError
from bench.formats.tables.layout import number
from bench.formats.text import quoted


class LabKeys(ABC):
    """Values by key, with errors that name the file and the key."""

    source: str

    @abstractmethod
    def get(self, key: str) -> str:
        """The value, or an empty string."""

    @abstractmethod
    def has(self, key: str) -> bool: ...

    def label(self, key: str) -> str:
        """The key as the file writes it."""
        return key

    def refuse(self, key: str, expected: str) -> InputError:
        found = f"got {quoted(self.get(key))}" if self.has(key) else "but the key is missing"
        return InputError(f"{self.source}: {self.label(key)}: expected {expected}, {found}")

    def number(self, key: str, least: float, most: float) -> float:
        value = number(self.get(key))
        if value is None or not least <= value <= most:
            raise self.refuse(key, f"a number from {least:g} to {most:g}")
        return value
