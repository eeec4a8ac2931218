"""Each recipe's file and command show what its page says. The bounds are worked out by hand."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.support.manual import blocks, commands

PAGE = "docs/recipes.md"
FILES = {tomllib.loads(text)["name"]: text for text in blocks(PAGE, "toml")}
COMMANDS = {words[2].removesuffix(".toml"): words[1:] for words in commands(PAGE)}


@pytest.fixture
def cook(lempc):
    def run(name):
        """Run a recipe, and return its trends by name, with the time in hours as `hour`."""
        Path(f"{name}.toml").write_text(FILES[name])
        summary = lempc(*COMMANDS[name], "--json", "--csv", "run.csv").json
        assert summary["limit_violations"] == summary["fallbacks"] == 0
        rows = list(csv.DictReader(Path("run.csv").read_text().splitlines()))
        names = [name for name in rows[0] if "." not in name]
        trends = {name: np.array([float(row[name]) for row in rows]) for name in names}
        return trends | {"hour": trends["time"] / 3600}

    return run


def test_every_recipe_has_a_command_and_a_test():
    assert list(FILES) == list(COMMANDS) == ["store", "boiler", "tariff", "office", "oven", "belt"]


def test_a_store_lets_the_pump_run_evenly(cook):
    assert cook("store")["pump"] == pytest.approx(40, abs=3)


@pytest.mark.long
def test_a_boiler_runs_in_spells_at_a_high_load(cook):
    """At best, one start and 2.25 hours at full load make 225 of heat."""
    run = cook("boiler")

    spells = "".join(f"{running:.0f}" for running in run["running"]).rstrip("1").split("0")
    assert min(len(spell) for spell in spells if spell) >= 2
    loads = run["load"][run["running"] == 1]
    assert loads.mean() > 70
    heat, starts = loads.sum() / 2, (np.diff(run["running"]) > 0).sum()
    cost = 0.05 * heat + 0.5 * len(loads) / 2 + starts
    assert cost / heat < 1.1 * (0.05 + (0.5 * 2.25 + 1) / 225)


def test_power_is_bought_at_night(cook):
    run = cook("tariff")

    is_dear = (run["hour"] % 24 >= 7) & (run["hour"] % 24 < 22)
    assert run["price"].tolist() == np.where(is_dear, 0.35, 0.18).tolist()
    assert run["power"][is_dear].sum() < 0.05 * run["power"].sum()


@pytest.mark.long
def test_an_office_is_warm_by_day_and_no_warmer_than_it_must_be(cook):
    """Two hours at a heat of 1 end at 20 only from 15 + 5 exp(0.4) = 22.46."""
    run = cook("office")

    air = dict(zip(run["hour"], run["air"], strict=True))
    assert [air[4], air[7], air[12], air[16]] == pytest.approx([14, 20, 20, 22.46], abs=0.15)
    assert run["heat"][(run["hour"] >= 16) & (run["hour"] < 18)].max() <= 1


def test_an_oven_follows_its_target(cook):
    run = cook("oven")

    is_settled = np.isin(run["hour"] // 1, [0, 1, 4, 7, 8])
    assert run["T"][is_settled] == pytest.approx(run["target"][is_settled], abs=1)
    assert 130 < run["T"][run["hour"] == 3] < 190


def test_a_feeder_speeds_up_a_travel_time_ahead(cook):
    run = cook("belt")

    assert run["feeder"][(run["hour"] > 1.6) & (run["hour"] < 2)].min() > 70
