"""What all tables of a scenario have in common."""

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from bench.errors import suggestion


class BadKey(ValueError):
    """A problem with one key, named relative to the table that finds it."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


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

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if isinstance(table, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in keys:
                    raise BadKey(key, f"unknown key; {suggestion(key, keys)}")
        return table
