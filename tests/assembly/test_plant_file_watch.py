import asyncio
import tomllib
from pathlib import Path
from unittest import mock

from gateway.assembly.plant_file_watch import PlantFileWatch
from gateway.connections.site.site import load_site


def test_files_are_parsed_only_when_they_change_and_one_that_is_extended_counts():
    Path("base.toml").write_text('extends = "reactor"\n')
    Path("plant.toml").write_text('extends = "base.toml"\n')
    Path("site.toml").write_text('plant = "plant.toml"\n')
    site = load_site("site.toml")
    watch = PlantFileWatch(site)

    def finding():
        return asyncio.run(watch.finding(site.plant.version))

    with mock.patch.object(tomllib, "loads", side_effect=AssertionError):
        assert finding() == ""
    Path("base.toml").write_text('extends = "reactor" # A comment\n')
    assert finding() == ""
    Path("base.toml").write_text('extends = "reactor"\n[control]\nhorizon = 9\n')
    assert "lempc reload" in finding()
    Path("base.toml").write_text('extends = "plant.toml"\n')
    assert "a restart would fail" in finding()
    Path("base.toml").unlink()
    assert "a restart would fail" in finding()
    Path("base.toml").write_text('extends = "reactor"\n')
    assert finding() == ""
