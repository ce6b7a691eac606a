"""Validation errors as one line that says where the mistake is and what was expected."""

import difflib
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from radiotrack.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def nearest(word: str, known: Iterable[str]) -> str:
    """A clause that suggests what was meant, or nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.5)
    return f"; did you mean {close[0]!r}?" if close else ""


def validate(
    model: type[Model], tables: object, origin: str, prefix: str = "", context: object = None
) -> Model:
    """``tables`` as a ``model``, or an ``InputError`` about the likeliest mistake."""
    try:
        return model.model_validate(tables, context=context)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing. The misspelling is the cause.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
    parts, keys = _locate(model, error["loc"])
    key = ".".join(filter(None, [prefix, *parts]))
    raise InputError(": ".join(filter(None, [origin, key, _expectation(error, keys)])))


def _expectation(error: ErrorDetails, keys: list[str]) -> str:
    if error["type"] == "extra_forbidden":
        suggestion = nearest(str(error["loc"][-1]), keys)
        return "unknown key" + (suggestion or f"; expected one of {', '.join(keys)}")
    if error["type"] == "missing":
        return "expected a value, but there is none"
    if error["type"] == "value_error":
        return error["msg"].removeprefix("Value error, ")
    if error["type"] in ("model_type", "dict_type", "model_attributes_type"):
        expected = "expected a table"
    else:
        expected = error["msg"].replace("Input should be", "expected").replace("tuple", "list")
    return f"{expected.replace('Tuple', 'the list')}, got {reprlib.repr(error['input'])}"


def tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The kinds of table that a field's type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def _locate(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """The parts of a key as the user wrote it, and the keys that its table may have."""
    models, parts = [model], []
    for depth, part in enumerate(location):
        tagged = [
            each
            for each in models
            if "kind" in each.model_fields
            and part in get_args(each.model_fields["kind"].annotation)
        ]
        if tagged and len(models) > 1:  # pydantic names the member of a union; users do not
            models = tagged
            continue
        parts.append(str(part))
        fields = [each.model_fields[part] for each in models if part in each.model_fields]
        if fields and depth < len(location) - 1:
            models = [table for field in fields for table in tables_in(field.annotation)]
    return parts, [key for each in models for key in each.model_fields]
