"""What all tables of a scenario have in common."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.functional_validators import ModelWrapValidatorHandler

from bench.errors import suggestion


class BadKey(ValueError):
    """A problem with one key, named relative to the table that finds it."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


Written = Mapping[str, Any]
"""A table as it was written, before any check."""


class Missing(NamedTuple):
    """A key that is needed and absent, and what there is to say after "missing"."""

    key: str
    hint: str = ""


class MissingKeys(ValueError):
    """The keys that a table lacks for the sake of its other keys, and what else is wrong with it."""

    def __init__(self, keys: list[Missing], others: ValidationError | None) -> None:
        super().__init__("missing: " + ", ".join(missing.key for missing in keys))
        self.keys = keys
        self.others = others


def written(table: Written, key: str) -> Any:
    """What stands under a dotted key, or None."""
    value: Any = table
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def in_order(form: str) -> AfterValidator:
    """The check that a range does not fall. `form` is how a message writes a right one: "[lowest, highest]"."""

    def check(bounds: tuple[float, float]) -> tuple[float, float]:
        low, high = bounds
        if low > high:
            raise ValueError(f"expected {form}, got [{low:g}, {high:g}]")
        return bounds

    return AfterValidator(check)


class Section(BaseModel):
    """A table of a scenario. The description of each key is its entry in the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def lacking(cls, table: Written) -> Iterator[Missing]:
        """The absent keys that others call for. It judges what was written, so that no fault hides another."""
        yield from ()

    @model_validator(mode="wrap")
    @classmethod
    def _nothing_lacking(cls, table: object, validate: ModelWrapValidatorHandler[Self]) -> Self:
        lacking = list(cls.lacking(table)) if isinstance(table, dict) else []
        if not lacking:
            return validate(table)
        try:
            validate(table)
        except ValidationError as others:
            raise MissingKeys(lacking, others) from None
        raise MissingKeys(lacking, None)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if isinstance(table, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in keys:
                    raise BadKey(key, f"unknown key; {suggestion(key, keys)}")
        return table
