"""What all tables of a scenario have in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from bench.errors import suggestion


class BadKey(ValueError):
    """A problem with one key, named relative to the table that finds it."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class Section(BaseModel):
    """A table of a scenario. The description of each key is its entry in the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in keys:
                    raise BadKey(key, f"unknown key; {suggestion(key, keys)}")
        return table
