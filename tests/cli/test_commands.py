import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gateway.connections.site.site import load_site
from tests.support.dcs import LEVEL
from tests.support.plants import TANK, write_site


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "gateway", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "simulate" in done.stdout
    assert re.findall(r"\| +(typer|numpy|scipy|casadi|daqp|matplotlib)$", done.stderr, re.M) == [
        "typer"
    ]


@pytest.mark.long
def test_design_gives_each_configuration_and_draws_them(lempc):
    document = lempc("design", "reactor", "--json", "--plot").json["configurations"]
    assert [each["offline"] for each in document] == [[], ["feed"], ["heater"], ["cooler"]]
    assert document[3]["optimum"]["profit"] == pytest.approx(39.26, rel=1e-3)
    region = document[3]["region"]
    hottest = region["center"]["T"] + np.sqrt(
        region["level"] * np.linalg.inv(region["matrix"])[1, 1]
    )
    assert (region["evidence"], 404 < hottest <= 405) == ("searched", True)
    assert Path("reactor-design.png").read_bytes().startswith(b"\x89PNG")

    [none] = lempc("design", "reactor", "--offline", "cooler, feed,heater", "--json").json[
        "configurations"
    ]
    assert (none["offline"], none["region"]) == (["feed", "heater", "cooler"], None)
    assert "69.26" in lempc("design", "reactor").out


@pytest.mark.long
def test_the_csv_of_simulate_replays_on_another_integrator(lempc):
    summary = lempc(
        "simulate",
        "reactor",
        "--duration",
        90,
        "--outage",
        "cooler:50.5:70",
        "--csv",
        "out/run.csv",
        "--plot",
        "run.svg",
        "--json",
    ).json
    with Path("out/run.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:7] == ["time", "CA", "T", "feed", "heater", "cooler", "profit"]
    table, earned = np.array([row[:7] for row in rows], dtype=float), []
    assert table[:, 0].tolist() == list(range(90))

    def rates(_, x, feed, heater, cooler):
        reaction = 72e9 * np.exp(-10000 / x[1]) * x[0]
        heat = 310 - x[1] + 200 * reaction + 60 * (heater + cooler) / 23.9
        return [
            (feed - x[0] - reaction) / 60,
            heat / 60,
            100 * reaction - 10 * feed - heater / 2 + cooler / 10,
        ]

    for row, following in zip(table, [*table[1:], None], strict=True):
        *end, profit = solve_ivp(rates, (0, 1), [*row[1:3], 0], args=tuple(row[3:6]), rtol=1e-9).y[
            :, -1
        ]
        earned.append(profit)
        assert following is None or end == pytest.approx(following[1:3], rel=1e-6)
    assert summary["mean_profit"] == pytest.approx(np.mean(earned), rel=1e-6)
    assert (summary["steps"], set(summary["solve_ms"])) == (90, {"median", "max"})


@pytest.mark.long
def test_an_unsafe_outage_is_refused_and_leaves_an_old_file_alone(lempc):
    Path("run.csv").write_text("precious")
    outages = [
        part for name in ("feed", "heater", "cooler") for part in ("--outage", f"{name}:50:80")
    ]
    result = lempc(
        "simulate", "reactor", "--duration", 90, *outages, "--csv", "run.csv", "--json", status=3
    )
    assert re.search(r"one actuator at a time.*A start at \d+ s would work", result.err)
    assert result.json["safe"] is False
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("run.csv", "precious")]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("check reactr", "no such file or bundled example. Did you mean 'reactor'"),
        ("run plant.toml", "this is a plant file"),
        ("design site.toml", "this is a site file"),
        ("design reactor --offline coolr", "Did you mean 'cooler'"),
        ("design reactor --plot --axes CA,X", "no state 'X'"),
        ("simulate reactor --duration 9 --outage cooler:5:2", "ends before it starts"),
        ("simulate reactor --duration 9 --fail cooler:5", "NAME:START:END"),
        ("simulate reactor --duration 9 --outage cooler:nan:5", "'nan' is not a number"),
        ("simulate reactor --duration 9 --true k=1", "no parameter 'k'. Did you mean 'k0'"),
        ("simulate reactor --duration 9 --csv plant.toml/run.csv", "cannot be written"),
        ("simulate reactor --duration nan", "above zero"),
        ("sim absent --endpoint opc.tcp://0.0.0.0:0", "open to the network"),
        ("sim reactor --endpoint 4840", "not an OPC UA endpoint"),
        ("limits set site.toml level --max 11", "can only be narrowed"),
        ("maintenance cancel site.toml 7", "no window 7"),
        ("maintenance add site.toml pmup --start +1h --end +1h", "Did you mean 'pump'"),
        ("maintenance add site.toml pump --start 2097-03-02 --end 2097-03-01", "ends before"),
        ("maintenance add site.toml pump --start 03/04/2097 --end +1h", "--start: .* not a date"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(lempc, command, message):
    write_site()
    result = lempc(*command.split(), status=2)
    assert re.search(message, result.err)
    assert result.out == ""


def test_a_formula_never_runs(lempc):
    Path("plant.toml").write_text(TANK.replace("level - outlet", "open('ran', 'w')"))
    assert (
        "states.outlet.rate: unknown function 'open'" in lempc("check", "plant.toml", status=2).err
    )
    assert not Path("ran").exists()


@pytest.mark.long
def test_check_reports_every_tag_and_each_fault(lempc, dcs):
    site = dcs.site()
    report = lempc("check", site.path).out
    assert re.search(r"tags\.valve +\S+ +Int16 +read, write +Good +2000 +2\n", report)
    assert "All 11 tags" in report

    text = site.path.read_text()
    for old, new in (
        ("s=Price", "s=Prize"),
        ('s=pump.SP"', 's=pump.High"'),
        ("scale = 0.001", "scale = 0.00001"),
        ("dcs;s=Heartbeat", "plc;s=Heartbeat"),
    ):
        text = text.replace(old, new)
    site.path.write_text(text)
    complaints = lempc("check", site.path, status=2).err
    for complaint in (
        "tags.price: .*no such variable",
        "tags.pump: .*may not write",
        "tags.valve: .*Int16 cannot span",
        "opcua.heartbeat: .*no such namespace",
    ):
        assert re.search(complaint, complaints)
    assert dcs.writes == []


@pytest.mark.long
def test_browse_drafts_a_site_that_passes_its_check(lempc, start):
    endpoint = start("sim", "reactor", "--endpoint", "opc.tcp://127.0.0.1:0").says(
        r"opc\.tcp://\S+"
    )[0]
    listed = lempc("browse", endpoint, "--plant", "reactor", "--draft", "new.toml", "--json").json
    assert {
        "path": "Plant/Inputs/cooler.SP",
        "node": "nsu=urn:lempc:plant;s=cooler.SP",
        "type": "Double",
        "writable": True,
        "value": "0",
        "unit": "kJ/s",
        "range": "-32 to 0",
    } in listed
    assert load_site("new.toml").tags == load_site("reactor").tags
    assert "All 14 tags" in lempc("check", "new.toml").out
    assert "exists already" in lempc("browse", "new.toml", "--draft", "new.toml", status=2).err


def test_a_draft_leaves_open_what_it_cannot_match(lempc, dcs):
    assert LEVEL in lempc("browse", dcs.site().path, "--draft", "other/new.toml").out
    draft = Path("other/new.toml").read_text()
    assert 'plant = "../plant.toml"' in draft
    assert 'outlet = ""' in draft
    assert 'permit = "nsu=urn:example:dcs;s=pump.Remote"' in draft


def test_a_plant_of_responses_is_checked_designed_and_simulated_by_its_own_names(lempc):
    assert "2 outputs, 2 inputs, 1 disturbance" in lempc("check", "column").out
    normal, *_ = lempc("design", "column", "--json", "--plot").json["configurations"]
    assert normal["optimum"]["inputs"] == pytest.approx(
        {"reflux": 1.95 - 14.3 / 123.58, "steam": 1.71 - 8.05 / 123.58}, abs=1e-4
    )
    assert (list(normal["optimum"]["states"]), normal["region"]) == (["top", "bottom"], None)
    told = lempc("design", "column").out
    told += lempc("simulate", "column", "--duration", 300, "--csv", "a.csv", "--plot", "a.png").out
    assert "~" not in told + Path("a.csv").read_text()
