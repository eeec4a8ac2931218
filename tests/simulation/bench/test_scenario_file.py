from pathlib import Path

import pytest

from gateway.base.errors import BadInputError
from gateway.simulation.bench.scenario import find_scenarios, load_scenario, scenario_from
from gateway.simulation.bench.scripting import script_of

HEAD = 'plant = "reactor"\nduration = 60\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('sensor = [{ name = "Temp", bias = 1 }]', "sensor 1: there is no measurement 'Temp'"),
        ('sensor = [{ name = "T", bias = 1 }, { name = "T" }]', "sensor 2: nothing goes wrong"),
        ('sensor = [{ name = "T", frozen = false }]', "sensor 1: nothing goes wrong"),
        ('sensor = [{ name = "T", nois = 1 }]', "sensor 1.nois: unknown key. Did you mean 'noise'"),
        ('sensor = [{ name = "T", bias = 1, start = 9, end = 3 }]', "must be after start"),
        ('sensor = [{ name = "T", bias = 1, start = 60 }]', "start must be before the end"),
        ('actuator = [{ name = "T", lag = 1 }]', "there is no actuator 'T'"),
        ('actuator = [{ name = "feed", position = 1 }]', "Add stuck = true"),
        ('actuator = [{ name = "feed", stuck = true, position = 3 }]', "position from 0 to 2"),
        ('actuator = [{ name = "feed", stuck = true, strength = 0.5 }]', "has no strength"),
        ('link = [{ connection = "dropped" }]', "no client could connect"),
        ('change = [{ name = "k1", to = 1 }]', "Did you mean 'k0'"),
        ('change = [{ name = "k0", to = nan }]', "change 1.to: should be a finite number"),
        ("parameters = { k1 = 1 }", "has no parameter 'k1'"),
        ('window = [{ actuator = "cooler", start = 5 }]', "window 1.end: is missing"),
        ('expect = [{ value = "T" }]', "value goes with under, over or both"),
        ('expect = [{ value = "T", under = 1, over = 2 }]', "Swap them"),
        ('expect = [{ value = "t", under = 1 }]', "Did you mean 'T'"),
        ('expect = [{ value = "T", under = 1, fallbacks = 0 }]', "exactly one of"),
        ('expect = [{ event = "x", when = "mean" }]', "when can only be once or never"),
        ('expect = [{ window = "feed", status = "at_risk", when = "never" }]', "no window of"),
        ('expect = [{ event = "x", when = "never", start = 70 }]', "start must be before the end"),
        ("", "it expects nothing"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(lempc, text, cause):
    Path("bad.toml").write_text(HEAD + text)
    result = lempc("test", "window", "bad.toml", status=2)
    assert result.err.startswith("error: bad.toml: ")
    assert cause in result.err
    assert result.out == ""


def test_a_file_from_windows_with_single_brackets_reads_like_a_clean_one():
    clean = HEAD + '[[sensor]]\nname = "T"\nquality = "bad"\n'
    typed = clean.replace("[[sensor]]", "[Sensor]").replace('"bad"', '" Bad"').replace("\n", "\r\n")
    Path("clean.toml").write_text(clean)
    Path("typed.toml").write_bytes(typed.encode("utf-16"))
    assert load_scenario("typed.toml").file == load_scenario("clean.toml").file


def test_scenarios_are_found_by_file_folder_or_bundled_name():
    Path("ours").mkdir()
    with pytest.raises(BadInputError, match="this folder has no file"):
        find_scenarios("ours")
    for name in ("b.scenario.toml", "a.scenario.toml", "plant.toml"):
        Path("ours", name).write_text("[states]")
    assert [each.name for each in find_scenarios("ours")] == ["a.scenario.toml", "b.scenario.toml"]
    assert find_scenarios("window")[0] in find_scenarios()
    with pytest.raises(BadInputError, match="Did you mean 'window'"):
        find_scenarios("windows")
    with pytest.raises(BadInputError, match="this is a plant or site file"):
        load_scenario("ours/plant.toml")


def test_a_ramp_starts_from_where_the_last_change_left_off():
    changes = [
        {"name": "T_feed", "start": 3, "to": 300, "ramp": 2},
        {"name": "T_feed", "to": 320, "ramp": 5},
    ]
    script = script_of(scenario_from({"plant": "reactor", "duration": 9, "change": changes}))
    assert [each.time for each in script.changes] == pytest.approx([1, 2, 3, 4, 5])
    assert [each.value for each in script.changes] == pytest.approx([312, 314, 316, 308, 300])
