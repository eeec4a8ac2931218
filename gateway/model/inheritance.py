"""A plant file that `extends` another, and says only how it differs."""

from pathlib import Path
from typing import Any

from gateway.base.bundled import PLANT_SUFFIX, locate
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.tomlfile import read_toml


def read_plant_data(path: Path, heirs: tuple[Path, ...] = ()) -> dict[str, Any]:
    data = read_toml(path)
    parent, dropped = data.pop("extends", None), data.pop("without", [])
    if parent is None and not dropped:
        return data
    with located(path):
        if not (isinstance(parent, str) and isinstance(dropped, list)):
            raise BadInputError('write extends = "FILE", and any without as a list of dotted keys.')
        source = locate(parent, PLANT_SUFFIX, path.parent)
        if source.resolve() in (heirs := (*heirs, path.resolve())):
            raise BadInputError(f"extends: {parent} leads back to this file. Name another.")
        return varied(read_plant_data(source, heirs), data, *map(str, dropped))


def varied(data: dict[str, Any], changes: dict[str, Any], *without: str) -> dict[str, Any]:
    """Less the dotted keys, in which `*` is any name; and then with `changes` laid over it."""
    for key in without:
        if (smaller := _less(data, key.split("."))) == data:
            raise BadInputError(f"without: there is no '{key}'. {suggest(key, _dotted(data))}")
        data = smaller
    merged = dict(data)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = varied(merged[key], value) if both_tables else value
    return merged


def _less(table: Any, keys: list[str]) -> Any:
    if not isinstance(table, dict):
        return table
    first, *rest = keys
    return {
        key: _less(value, rest) if first in (key, "*") else value
        for key, value in table.items()
        if rest or first not in (key, "*")
    }


def _dotted(table: dict[str, Any]) -> list[str]:
    inner = (f"{k}.{each}" for k, v in table.items() if isinstance(v, dict) for each in _dotted(v))
    return [*table, *inner]
