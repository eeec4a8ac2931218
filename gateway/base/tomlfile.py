"""A TOML file checked against a schema, with errors that name the file, key, cause and remedy."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from gateway.base.errors import BadInputError, suggest
from gateway.base.textfile import read_text


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def _fold(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


NotBoolean = BeforeValidator(_refuse_boolean)
AnyCase = BeforeValidator(_fold)
Number = Annotated[float, NotBoolean, Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]


class Table(BaseModel):
    """A TOML table with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                context = {"key": key, "hint": suggest(key, cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key. {hint}", context)
        return data


TableT = TypeVar("TableT", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            # Text pasted from a web page or a mail is often spaced with no-break spaces.
            return tomllib.loads(text.replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        raise BadInputError(
            f"{path}: is not valid TOML: {error}. "
            'Write each entry as key = value, with text in "straight quotes" and a decimal point.'
        ) from None


def validate(schema: type[TableT], data: dict[str, Any], source: object) -> TableT:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        problems = (f"{source}: {_describe(problem)}" for problem in error.errors())
        raise BadInputError("\n".join(problems)) from None


def _describe(problem: ErrorDetails) -> str:
    keys = [str(part) for part in problem["loc"] if part != "[key]"]
    match problem["type"]:
        case "unknown_key":
            keys.append(problem["ctx"]["key"])
            cause = problem["msg"]
        case "missing":
            cause = "is missing. Add it."
        case "value_error":
            cause = str(problem["ctx"]["error"])
        case "model_type" | "dict_type":
            cause = f"should be a table, not {problem['input']!r}."
        case _:
            rule = problem["msg"].removeprefix("Input ").split(", unable")[0]
            cause = f"{rule}, not {problem['input']!r}."
    return f"{'.'.join(keys)}: {cause}" if keys else cause
