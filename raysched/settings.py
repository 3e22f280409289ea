"""The base of every group of settings."""

from collections.abc import Collection, Iterable
from typing import Annotated, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationInfo,
    field_validator,
)
from pydantic_core import PydanticCustomError


def listed(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]


Names = Annotated[list[str], BeforeValidator(listed)]  # one name may stand for a list of one


def _allows_truth(kind: object) -> bool:
    return kind is bool or any(map(_allows_truth, get_args(kind)))


def one_of(names: Collection[str]) -> AfterValidator:
    """Restricts a setting to the keys of a table, such as that of the kinds of noise."""

    def check(value: str) -> str:
        if value not in names:
            *others, last = map(repr, names)
            raise PydanticCustomError("literal_error", f"{', '.join(others)} or {last}")
        return value

    return AfterValidator(check)


class Settings(BaseModel):
    """A group of settings that refuses keys it does not know."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        defer_build=True,
    )

    @classmethod
    def part_of(cls, larger: "Settings") -> Self:
        """These settings, as a larger group has them."""
        return cls.model_construct(**{name: getattr(larger, name) for name in cls.model_fields})

    def changed(self, names: Iterable[str] | None = None) -> list[str]:
        """The settings among of `names`, or of all keys, that are not at their defaults."""
        fields = type(self).model_fields
        return [
            name
            for name in (fields if names is None else names)
            if getattr(self, name) != fields[name].get_default(call_default_factory=True)
        ]

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_as_number(cls, value: object, info: ValidationInfo) -> object:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and not _allows_truth(kind):
            raise PydanticCustomError("truth", "a number or a text")
        return value
