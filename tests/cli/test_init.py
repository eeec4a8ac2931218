import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from gateway.connections.site.schemas import plant_schema, site_schema
from gateway.simulation.bench.scenario_file import scenario_schema
from tests.support.processes import ROOT


def errors(schema, text):
    return [each.message for each in Draft202012Validator(schema).iter_errors(tomllib.loads(text))]


def test_the_starters_are_valid_with_their_examples_too_and_are_never_overwritten(lempc):
    lempc("init", "new/tank")
    lempc("check", "new/tank/window.scenario.toml")
    for kind in ("window.scenario", "plant", "site"):
        file = Path(f"new/tank/{kind}.toml")
        schema = json.loads((file.parent / file.read_text().split()[1]).read_text())
        Draft202012Validator.check_schema(schema)
        file.write_text(re.sub(r"(?m)^# (?=\w+ = |\[)", "", file.read_text()))
        assert errors(schema, file.read_text()) == []

    edited = file.read_text()
    assert "keep_days" in tomllib.loads(edited)["history"]
    assert "exists already" in lempc("init", "new/tank", status=2).err
    lempc("init", "new/tank", "--schemas-only")
    assert file.read_text() == edited
    assert "cannot be made a folder" in lempc("init", file, status=2).err


@pytest.mark.parametrize("file", sorted((ROOT / "config").rglob("*.toml")), ids=lambda f: f.name)
def test_the_schemas_take_every_bundled_file(file):
    schema = {"site": site_schema, "scenario": scenario_schema}.get(file.name.split(".")[-2])
    assert errors((schema or plant_schema)(), file.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    ("schema", "text"),
    [
        (plant_schema, "control.horizont = 3"),
        (plant_schema, "control.horizon = 1001"),
        (plant_schema, "control.period = 0"),
        (plant_schema, 'control.method = "magic"'),
        (plant_schema, 'inputs.pump.offline = "shut"'),
        (scenario_schema, 'plant = "p"\nduration = 1\nlink = [{ connection = "down" }]'),
        (site_schema, 'plant = "p"\ntags.level = true'),
        (site_schema, 'plant = "p"\ntags.level.scale = 2'),
        (site_schema, 'plant = "p"\nopcua.password = "secret"'),
    ],
)
def test_the_schemas_mark_mistakes(schema, text):
    assert errors(schema(), text)
