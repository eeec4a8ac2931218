"""The HTTP API, one file a subject."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

from gateway.base.numerals import POINT, readings, reads_two_ways


class Body(BaseModel):
    """A misspelt field is refused, and so is a number that is not finite."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _as_typed(value: object) -> object:
    """Read a number with a decimal point or comma. One that could mean two things is refused."""
    if not isinstance(value, str):
        return value
    found = readings(value)
    if not found:
        raise ValueError(f"'{value}' is not a number")
    if reads_two_ways(found) and POINT not in value:
        either = " or ".join(f"{each:.15g}" for each in sorted(found.values()))
        raise ValueError(f"does '{value}' mean {either}? Write one of those")
    return next(iter(found.values()))


TypedNumber = Annotated[float, BeforeValidator(_as_typed, json_schema_input_type=float | str)]
"""A number, or its text as a person typed it."""
