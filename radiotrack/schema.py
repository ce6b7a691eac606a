"""The base of every validated table of settings."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, model_validator

Vector = tuple[float, float, float]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Decibels = Annotated[float, Field(ge=-300, le=300)]


class Table(BaseModel):
    """Immutable, finite and closed to unknown keys. The docstring under a key documents it."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        folded = {str(key).lower(): value for key, value in table.items()}
        return folded if len(folded) == len(table) else table
