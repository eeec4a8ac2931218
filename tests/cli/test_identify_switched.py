"""`lempc identify` on inputs that took few values: which are switched, and what it writes."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from gateway.base.errors import BadInputError
from gateway.connections.historian.export import read_export
from gateway.control.identification.pattern import pattern
from gateway.control.identification.switching import input_kinds
from gateway.control.identification.trial import Trend, on_grid
from gateway.model import Integrator, load_plant, vector
from tests.support.plants import make
from tests.support.trials import respond


def trend(values, **more):
    return Trend(np.arange(len(values), dtype=float), vector(values), **more)


@pytest.mark.parametrize(
    ("title", "cells", "values"),
    [
        ("u", "0 1 1 Bad 0", (0, 1)),
        ("u", "-0.0 1.0 0.0", (0, 1)),
        ("u [-]", "0 2 1 3", (0, 1, 2, 3)),
        ("u", "1 2 3 2", (1, 2, 3)),
        ("u [%]", "ON off Shutdown On", (0, 1)),
        ("u", "Running Stopped", (0, 1)),
        ("u", "40 45 40", None),
        ("u", "0 100 0", None),
        ("u", "-1 1 0", None),
        ("u", "1 2 1", None),
        ("u [kg/s]", "0 1 0", None),
        ("u [%]", "0 1 2", None),
        ("u", "Closed 35 Closed", None),
        ("u", "0 1 2 3 4 5 6 7 8 9 10 11", None),
    ],
)
def test_words_and_counts_are_switched_but_a_valves_steps_are_not(title, cells, values):
    rows = (f"2027-03-01 {hour:02}:00,{cell}" for hour, cell in enumerate(cells.split()))
    Path("data.csv").write_text("\n".join([f"time,{title}", *rows]))
    kind = input_kinds(read_export(Path("data.csv"), ["u"]), {})["u"]
    assert (kind.values if kind.is_switched else None) == values


def test_the_plant_file_and_the_user_count_for_more_than_the_record():
    declared = make("header").file.inputs | make("tank").file.inputs
    trends = {"duty": trend([1, 1]), "valve": trend([0, 1]), "fan": trend([0, 50])}
    kinds = input_kinds(trends | {"step": trend([0, 1])}, declared, ["fan", "duty"], ["step"])
    switched = {name: kind.values for name, kind in kinds.items() if kind.is_switched}
    assert switched == {"duty": (0, 1), "fan": (0, 50)}


@pytest.mark.parametrize(
    ("switched", "continuous", "cause"),
    [
        (["fna"], [], "'fna' is not among --inputs.*fan"),
        (["fan"], ["fan"], "in both"),
        (["speed"], [], "speed took 40 different values"),
        (["valve"], [], "plant file says whether valve is switched"),
    ],
)
def test_a_choice_that_cannot_be_is_refused(switched, continuous, cause):
    trends = {"fan": trend([0, 50]), "speed": trend(np.arange(40.0)), "valve": trend([0, 1])}
    with pytest.raises(BadInputError, match=cause):
        input_kinds(trends, make("tank").file.inputs, switched, continuous)


def test_a_switched_input_that_is_stored_on_change_never_ramped():
    sources = {"pump": Trend(vector([0, 30, 70]), vector([0, 1, 0]), is_compressed=True)}
    outputs = {"y": trend(np.arange(100.0))}
    assert list(on_grid(sources, outputs).ramped) == ["pump"]
    assert not on_grid(sources, outputs, switched=["pump"]).ramped


@pytest.mark.long
def test_a_pump_stays_switched_and_the_file_moves_as_the_plant_does_at_each_value(lempc):
    """By the minute, the pump adds 0.5 to the level, and a draw takes what it brings on average."""
    first, second = pattern(2, 400, 30).T
    pump, valve = 1.0 * (first > 0), 42.5 + 2.5 * second
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 400))
    draw = 0.5 * pump.mean()
    level = 50 + respond([1], [1, 0], 0, 0.5 * pump - draw) + noise[0]
    head = 20 + respond([6], [4, 1], 1, pump) + respond([-0.4], [6, 1], 0, valve - 40) + noise[1]
    rows = (
        f"{60 * n},{'ON' if pump[n] else 'OFF'},{valve[n]},{level[n]:.3f},{head[n]:.3f}"
        for n in range(400)
    )
    Path("data.csv").write_text("\n".join(["time,P 1,valve,level,head", *rows]))
    names = "--inputs", "P 1,valve", "--outputs", "level,head", "--out", "p.toml"
    told = lempc("identify", "data.csv", *names).out
    assert "words such as ON and OFF: P 1 (0, 1)" in told
    assert "pass --continuous 'P 1'." in told
    assert "valve (40, 45). If no others are possible, pass --switched valve." in told

    plant = load_plant("p.toml")
    assert [spec.values for spec in plant.file.inputs.values()] == [[0, 1], []]
    motion = Integrator(plant)
    for running in (0, 1):
        inputs = vector([running, 40])
        path = motion.advance(plant.states.initial, inputs, plant.nominal, 8 * 600).path
        before, after = map(plant.shown, path[-2:])
        assert after["head"] == pytest.approx(20 + 6 * running, abs=0.1)
        rate = (after["level"] - before["level"]) / 10
        assert rate == pytest.approx(0.5 * running - draw, abs=0.01)

    Path("trial.csv").write_text(Path("data.csv").read_text().replace("P 1", "P_1"))
    fitted = lempc("fit", "p.toml", "head_by_P_1", "--csv", "trial.csv", "--json").json
    assert fitted["parameters"]["head_by_P_1"]["value"] == pytest.approx(6, rel=0.01)

    chosen = "--continuous", "P 1", "--switched", "valve", "--json"
    assert lempc("identify", "data.csv", *names, *chosen).json["inputs"] == {
        "P 1": {"values": None, "evidence": "option"},
        "valve": {"values": [40, 45], "evidence": "option"},
    }
    written = tomllib.loads(Path("p.toml").read_text())["inputs"]
    assert (written["P_1"]["max"], written["valve"]["values"]) == (1, [40, 45])
