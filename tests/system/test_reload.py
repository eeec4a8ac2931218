"""A changed plant file, taken up by a gateway process while a crew has its pump."""

import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.browser import Api
from tests.support.processes import eventually
from tests.support.sql import book, execute, statuses

CONSOLE = "[console]\nport = 0"


def edit(path, *pairs):
    text = Path(path).read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    Path(path).write_text(text)


def events(site, kind):
    rows = execute(site, "SELECT message FROM event WHERE kind = :kind ORDER BY id", kind=kind)
    return [row.message for row in rows]


def versions_run(site):
    rows = execute(site, "SELECT version FROM cycle ORDER BY id")
    return list(dict.fromkeys(row.version for row in rows))


def settles_at(dcs, valve):
    """With the pump out, the valve earns most at 1 / (2 · its price), if the level allows."""
    eventually(lambda: dcs.values["valve.SP"] / 1000 == pytest.approx(valve, abs=0.1), valve)


@pytest.mark.long
def test_a_reload_under_an_isolation_is_obeyed_and_stops_nothing(start, dcs, lempc):
    site = dcs.site(CONSOLE, "ready_margin = 900\nlease = 600")
    original = Path("plant.toml").read_text()
    gateway = start("run", site.path, "--mode", "control")
    gateway.says("In control")
    api = Api(gateway.says(r"http://\S+")[0])
    book(site, "pump", time.time() + 800, time.time() + 3600)
    eventually(lambda: statuses(site) == ["ready"])
    isolated = time.time()
    settles_at(dcs, 5)
    assert "in force already" in lempc("reload", site.path).out

    edit("plant.toml", "max = 10", "max = 10\nmax = 3")
    gateway.says("warning: The plant file has changed, and a restart would fail on it")
    assert "plant.toml" in lempc("reload", site.path, status=2).err
    assert "plant.toml" in api("POST", "/api/reload", status=422).json["detail"]

    Path("plant.toml").write_text(original.replace("pump", "feeder"))
    tags = Path("site.toml").read_text()
    edit("site.toml", "[tags.pump]", "[tags.feeder]")
    assert "pump is isolated for window 1" in lempc("reload", site.path, status=3).err
    Path("site.toml").write_text(tags)

    # The valve alone could no longer hold the level up.
    Path("plant.toml").write_text(original)
    edit(
        "plant.toml",
        "pump + valve -",
        "pump + 0.3 * valve -",
        "min = 0\nmax = 10",
        "min = 3\nmax = 10",
    )
    assert "Window 1 (pump) would not be safe" in lempc("reload", site.path, status=3).err
    assert versions_run(site) == [site.plant.version]

    Path("plant.toml").write_text(original)
    edit("plant.toml", "0.1 * valve^2", "0.125 * valve^2", "max = 10", "max = 5.5")
    edit("plant.toml", "max = 6\ninitial = 2\n\n[dist", "max = 3.5\ninitial = 2\n\n[dist")
    second = lempc("reload", site.path, "--json").json["version"]
    reloaded = time.time()
    settles_at(dcs, 3.5)
    dcs.beats()
    assert max(dcs.written("valve", since=reloaded)) <= 3.5

    # A state that nothing measures changes the length of every vector.
    edit("plant.toml", "0.125 * valve^2", "0.25 * valve^2")
    warmth = '[states.warmth]\nrate = "valve - warmth"\ninitial = 2\nmeasured = false\n'
    edit("plant.toml", "[inputs.pump]", f"{warmth}\n[inputs.pump]")
    third = api("POST", "/api/reload").json["version"]
    settles_at(dcs, 2)
    eventually(lambda: "warmth" in api("GET", "/api/plant").body.decode())
    kept = api.get("/api/versions")
    assert [each["version"] for each in kept] == [site.plant.version, second, third]
    assert [each["in_force"] for each in kept] == [False, False, True]
    gateway.says("Cleared: model")

    assert statuses(site) == ["ready"]
    assert not [each for each in events(site, "window") if "at_risk" in each]
    assert dcs.written("pump", until=isolated)
    assert not dcs.written("pump", since=isolated)
    gateway.stop()
    assert gateway.output.count("In control") == 1
    assert not dcs.violations
    # Every cycle made its beat, and no cycle was other than the optimizer's.
    cycles = execute(site, "SELECT authority, result FROM cycle")
    assert {tuple(each) for each in cycles} == {("control", "optimizer")}
    assert set(np.diff(dcs.written("Heartbeat"))) == {1}
    assert len(dcs.written("Heartbeat")) >= len(cycles)
    assert versions_run(site) == [site.plant.version, second, third]
    audit = execute(site, "SELECT after FROM audit WHERE action = 'reload' ORDER BY id")
    assert [second in audit[0].after, third in audit[1].after, len(audit)] == [True, True, 2]
    assert lempc("replay", site.path, "--json").json["differing"] == 0


@pytest.mark.long
def test_a_standby_follows_a_reload_and_a_mere_comment_changes_nothing(start, dcs, lempc):
    site = dcs.site(policy="lease = 600")
    first = start("run", site.path, "--mode", "control")
    first.says("In control")
    standby = start("run", site.path, "--mode", "control")
    standby.says("(?i)stand(ing )?by")

    Path("plant.toml").write_text(f"# Reviewed.\n{Path('plant.toml').read_text()}")
    assert "in force already" in lempc("reload", site.path).out
    edit("plant.toml", "period = 0.25", "period = 0.5")
    assert "time between cycles, which takes a restart" in lempc("reload", site.path, status=2).err

    # The pump is at its limit and the level at its own, so this price moves nothing.
    edit("plant.toml", "period = 0.5", "period = 0.25", "0.05 * pump^2", "0.04 * pump^2")
    dcs.beats(8)
    eventually(lambda: np.ptp(dcs.written("valve")[-8:]) < 0.05, "the plant to settle")
    before = time.time()
    version = lempc("reload", site.path, "--json").json["version"]
    standby.says(f"Version {version} of the plant file is in force")
    dcs.beats(8)
    assert np.ptp(dcs.written("valve", since=before)) < 0.3
    assert len(execute(site, "SELECT * FROM audit WHERE action = 'reload'")) == 1
    standby.stop()
    first.stop()
