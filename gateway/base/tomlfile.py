"""A TOML file checked against a schema, with errors that name the file, key, cause and remedy."""

import re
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
    def _know_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        known = {}
        for key, value in data.items():
            name = fold_key(key)
            if name not in keys or name in known:
                hint = "Give it once." if name in known else suggest(key, keys)
                context = {"key": key, "hint": hint}
                raise PydanticCustomError("unknown_key", "unknown key. {hint}", context)
            known[name] = value
        return known


def fold_key(key: str) -> str:
    """The format's own keys may be typed in any case. Users' names never pass through here."""
    return key.strip().lower().replace("-", "_")


TableT = TypeVar("TableT", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        try:
            data = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            data = tomllib.loads(_as_meant(text))
    except (ValueError, RecursionError) as error:
        raise BadInputError(
            f"{path}: is not valid TOML: {error}. "
            'Write each entry as key = value, with text in "straight quotes" and a decimal point.'
        ) from None
    folded = {fold_key(key): value for key, value in data.items()}
    return folded if len(folded) == len(data) else data


def _as_meant(text: str) -> str:
    """Mends what pasting from a mail or from Windows does to text that was not valid anyway."""
    text = text.replace("\u00a0", " ").replace("\u200b", "")
    text = re.sub('(?<==)( *)[\u201c\u201e]([^"\n]*?)[\u201c\u201d]', r'\1"\2"', text)
    text = re.sub(r'(?<==)( *)"([^"\'\n]*\\[^"\'\n]*)"', _windows_path, text)
    return re.sub(r"(?<==)( *)(True|False|TRUE|FALSE)\b", lambda m: m[0].lower(), text)


def _windows_path(value: re.Match[str]) -> str:
    try:
        tomllib.loads(f"key ={value[0]}")
    except tomllib.TOMLDecodeError:
        return f"{value[1]}'{value[2]}'"
    return value[0]


def validate(
    schema: type[TableT], data: dict[str, Any], source: object, context: object = None
) -> TableT:
    """Return the data as a table, whose validators are given the `context`."""
    try:
        return schema.model_validate(data, context=context)
    except ValidationError as error:
        problems = (f"{source}: {_describe(problem)}" for problem in error.errors())
        raise BadInputError("\n".join(problems)) from None


def _describe(problem: ErrorDetails) -> str:
    keys: list[str] = []
    for part in (each for each in problem["loc"] if each != "[key]"):
        # People count the entries of a list from one.
        keys.append(f"{keys.pop()} {part + 1}" if isinstance(part, int) else part)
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
