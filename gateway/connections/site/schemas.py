"""JSON Schemas of the plant and site files, for an editor to complete keys and mark errors."""

import math
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from gateway.base.tomlfile import Table
from gateway.connections.site.site_file import SiteFile
from gateway.model import PlantFile

Schema = dict[str, Any]

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "le": "maximum"}
"""Pydantic leaves its own words on a bound that follows a validator."""


def plant_schema() -> Schema:
    schema = table_schema(PlantFile, "Plant file")
    schema["properties"]["extends"] = {"type": "string"}
    schema["properties"]["without"] = {"type": "array", "items": {"type": "string"}}
    # A file that extends another may leave out any key.
    for table in (schema, *schema["$defs"].values()):
        table.pop("required", None)
    return schema


def site_schema() -> Schema:
    schema = table_schema(SiteFile, "Site file")
    tag = schema["$defs"]["Tag"]
    tag["type"] = ["object", "string", "number"]
    tag["anyOf"] = [{"required": [key]} for key in ("node", "value", "start")]
    tag["properties"]["node"] = {"anyOf": [{"type": "string"}, {"$ref": "#/$defs/Signal"}]}
    return schema


def table_schema(table: type[Table], title: str) -> Schema:
    schema = table.model_json_schema(schema_generator=_ForToml)
    return {"$schema": _ForToml.schema_dialect, **schema, "title": title}


class _ForToml(GenerateJsonSchema):
    """TOML has no null, and our tables have no other keys."""

    def generate_inner(self, schema: Any) -> Schema:
        made = super().generate_inner(schema)
        return {_BOUNDS.get(key, key): value for key, value in made.items()}

    def model_schema(self, schema: Any) -> Schema:
        return super().model_schema(schema) | {"additionalProperties": False}

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        made, default = self.generate_inner(schema["schema"]), schema.get("default")
        shown = isinstance(default, str) or (
            isinstance(default, int | float) and math.isfinite(default)
        )
        return made | {"default": default} if shown else made

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False
