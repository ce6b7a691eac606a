"""The base of every validated table of settings."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, model_validator

Vector = tuple[float, float, float]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Spread = Annotated[float, Field(ge=0, le=1e6)]
"""A deviation in SI units. One far wider than the noise leaves no digits for that."""
Decibels = Annotated[float, Field(ge=-300, le=300)]


def in_lower_case(table: object) -> object:
    """A dictionary with its keys in lower case, unless two of them would then be one."""
    if not isinstance(table, dict):
        return table
    folded = {str(key).lower(): value for key, value in table.items()}
    return folded if len(folded) == len(table) else table


class Table(BaseModel):
    """Immutable, finite and closed to unknown keys. The docstring under a key documents it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, table: object) -> object:
        return in_lower_case(table)
