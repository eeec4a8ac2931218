import re
import tomllib
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gateway.base.errors import BadInputError, GatewayError
from gateway.connections.store.database import Database
from gateway.control.estimation.fitting import fit
from gateway.control.estimation.stretches import Record
from gateway.model import load_plant, plant_from
from gateway.simulation.fit_data import from_table
from gateway.simulation.simulate import Scenario, simulate
from gateway.simulation.studies.findings import bundled
from tests.support.history import record
from tests.support.plants import make, write_site
from tests.support.trials import respond

LAGS = {
    "name": "lags",
    "parameters": {"gain": 1, "twin": 1, "lag": 2, "unused": 3},
    "states": {
        "inner": {"rate": "gain * twin * u - inner", "initial": 0, "min": -5, "max": 5},
        "outer": {"rate": "(inner - outer) / lag", "initial": 0, "min": -5, "max": 5},
    },
    "inputs": {"u": {"min": -2, "max": 2, "initial": 0}},
    "economics": {"profit": "unused * outer"},
    "control": {"period": 1, "horizon": 3},
}


def lags_record(seed, rows=120):
    """The gain is 1.5 and the lag 3. Only `outer` is measured, more noisily than the file says."""
    random = np.random.default_rng(seed)
    inputs, states = np.repeat(random.uniform(-2, 2, rows // 6), 6), [np.zeros(2)]
    for u in inputs[:-1]:
        motion = solve_ivp(
            lambda _, x, u: [1.5 * u - x[0], (x[0] - x[1]) / 3],
            (0, 1),
            states[-1],
            args=[u],
            rtol=1e-7,
        )
        states.append(motion.y[:, -1])
    measured = np.array(states) + random.normal(0, 0.03, (rows, 2)) + [np.nan, 0]
    return Record(np.arange(rows) * 1.0, measured, inputs[:, None], np.zeros((rows, 0)))


@pytest.mark.long
def test_the_intervals_hold_the_truth_about_as_often_as_they_say():
    fits = [fit(plant_from(LAGS), lags_record(seed), ["gain", "lag"]) for seed in range(8)]
    errors = np.abs([(each.values - [1.5, 3]) / each.margins for each in fits])
    assert (errors < 1).mean() > 0.8
    assert errors.mean() > 0.2
    assert np.median([each.margins / each.values for each in fits]) < 0.03


def test_a_gap_and_bad_values_are_bridged():
    whole, kept = lags_record(0), np.r_[0:50, 75:120]
    whole.states[20:24], whole.inputs[90] = np.nan, np.nan
    holed = Record(*(each[kept] for each in vars(whole).values()))
    assert fit(plant_from(LAGS), holed, ["gain", "lag"]).values == pytest.approx([1.5, 3], rel=0.04)


@pytest.mark.long(but=["names3-6-5 usable measurements"])
@pytest.mark.parametrize(
    ("names", "rows", "cause"),
    [
        (["gain", "unused"], 60, "too little about unused"),
        (["gain", "twin"], 60, "cannot tell gain and twin apart"),
        (["gian"], 60, "no parameter 'gian'"),
        (["gain"], 6, "5 usable measurements"),
    ],
)
def test_what_cannot_be_fitted_is_refused(names, rows, cause):
    with pytest.raises(GatewayError, match=cause):
        fit(plant_from(LAGS), lags_record(0, rows), names)


def test_only_the_parameters_that_act_alike_are_named():
    with pytest.raises(GatewayError, match="cannot tell gain and twin apart"):
        fit(plant_from(LAGS), lags_record(0, 60), ["gain", "lag", "twin"])


STATION = """
name = "station"
time_unit = "h"
parameters = { lift = 1, crowding = 0, leak = 0.5, power = 1, boost = 0, loss = 1 }
expressions = { n = "first + second", inflow = "lift * n - crowding * n^2" }
states.level = { rate = "inflow - leak * level^power - draw", initial = 3, min = 0, max = 10 }
outputs.head = { value = "level + boost * n - loss * draw", min = 0, max = 10 }
inputs.first = { values = [0, 1], initial = 0 }
inputs.second = { values = [0, 1], initial = 0 }
disturbances.draw.initial = 0.5
economics.profit = "-n"
control = { period = 3600, horizon = 3 }
"""
TRUE_STATION = {"lift": 1.5, "crowding": 0.2, "leak": 0.3, "power": 0.7, "boost": 0.4, "loss": 0.8}


def station_record(input_lag, draw_lag, rows=100):
    """The head answers to the pumps and to the draw of that many rows before its own."""
    random = np.random.default_rng(0)
    pumps, draws = random.integers(0, 2, (rows, 2)) * 1.0, random.uniform(0.1, 0.7, rows)
    running, levels = pumps.sum(axis=1), [3.0]
    for inflow in (1.5 * running - 0.2 * running**2 - draws)[:-1]:
        motion = solve_ivp(lambda _, x, q: q - 0.3 * x**0.7, (0, 1), levels[-1:], args=[inflow])
        levels.append(motion.y[0, -1])
    heads = levels + 0.4 * np.roll(running, input_lag) - 0.8 * np.roll(draws, draw_lag)
    measured = np.column_stack([levels, heads]) + random.normal(0, 0.01, (rows, 2))
    measured[random.random((rows, 2)) < 0.05] = np.nan
    return Record(3600.0 * np.arange(rows), measured, pumps, draws[:, None])


@pytest.mark.parametrize(
    ("lags", "reading"), [((1, 1), "before"), ((1, 0), "between"), ((0, 0), "after")]
)
def test_many_parameters_take_few_runs_whenever_in_its_row_an_output_was_read(lags, reading):
    runs = []
    plant = plant_from(tomllib.loads(STATION))
    found = fit(plant, station_record(*lags), list(TRUE_STATION), runs.append)
    assert found.values == pytest.approx(list(TRUE_STATION.values()), rel=0.03)
    assert found.reading == reading
    # Finite differences would take seven runs for each step of the search.
    assert len(runs) < 40


def test_the_command_tells_its_progress_and_how_it_read_the_outputs(lempc, monkeypatch):
    monkeypatch.setattr("gateway.views.terminal._PATIENCE_SECONDS", -1)
    Path("station.toml").write_text(STATION)
    table = np.column_stack(list(vars(station_record(0, 0, 50)).values()))
    header = "time,level,head,first,second,draw"
    np.savetxt("trial.csv", table, "%.4f", ",", header=header, comments="")
    told = lempc("fit", "station.toml", *TRUE_STATION, "--csv", "trial.csv")
    assert "Round 1: the errors are" in told.err
    assert "Round" not in told.out
    assert "answer to that row's own inputs" in told.out


def test_responses_are_fitted_through_dead_times_of_no_whole_period():
    random = np.random.default_rng(0)
    inputs = np.repeat(random.uniform(-1, 1, (30, 2)), 4, axis=0)
    inputs[:4] = 0
    output = respond([1.5], [3, 1], 1.25, inputs[:, 0]) + respond([-1], [2, 1], 0.5, inputs[:, 1])
    responses = {"u": "gain * exp(-1.25*s) / (lag*s + 1)", "v": "-exp(-0.5*s) / (2*s + 1)"}
    plant = LAGS | {
        "states": {},
        "outputs": {"outer": {"initial": 0, "min": -5, "max": 5, "response": responses}},
        "inputs": dict.fromkeys("uv", LAGS["inputs"]["u"]),
    }
    measured = np.column_stack([output, np.full((120, 2), np.nan)])
    record = Record(np.arange(120.0), measured, inputs, np.zeros((120, 0)))
    assert fit(plant_from(plant), record, ["gain", "lag"]).values == pytest.approx([1.5, 3], 1e-4)


def test_a_plant_with_a_service_on_equipment_is_fitted():
    worn = {"rate": "0.001", "initial": 0, "measured": False}
    plant = LAGS | {
        "states": LAGS["states"] | {"scale": worn},
        "equipment": {"feeder": {"takes": ["u"], "parameters": {"gain": 0}}},
        "service": {"clean": {"on": "feeder", "duration": 600, "restores": {"scale": 0}}},
    }
    record = lags_record(0)
    record = replace(record, states=np.column_stack([record.states, np.full(120, np.nan)]))
    assert fit(plant_from(plant), record, ["gain", "lag"]).values == pytest.approx([1.5, 3], 0.04)


def test_a_table_may_mark_what_is_unknown_but_day_numbers_are_not_taken_for_seconds():
    def read(header, *lines):
        Path("trial.csv").write_text("\n".join([header, *lines]))
        return from_table(make("tank"), Path("trial.csv"), UTC)

    header = "time,level,pump,valve,price"
    record = read(header, "46460,NaN,1,2,1", "46460.25,#N/A,1,2,1", "46460.5,3,Bad,2,1")
    assert record.times.tolist() == [46460, 46460.25, 46460.5]
    np.testing.assert_array_equal(record.states[:, 0], [np.nan, np.nan, 3])
    np.testing.assert_array_equal(record.inputs[:, 0], [1, 1, np.nan])
    assert read(header, "0,4,ON,2,1", "1,4,Off,2,1").inputs[:, 0].tolist() == [1, 0]
    with pytest.raises(BadInputError, match="day numbers"):
        read(header, "46460.33333,4,1,2,1", "46460.33403,4,1,2,1")
    with pytest.raises(BadInputError, match=r"Add valve\.$"):
        read("time,level,pump,price", "0,4,1,1")


@pytest.mark.long
def test_the_reactors_k0_is_recovered_from_noisy_history_and_from_its_export(lempc):
    noisy = {"states": {"CA": {"noise": 0.005}, "T": {"noise": 0.2}}}
    scenario = Scenario(200, true_parameters={"k0": 68.4e9}, noise_seed=1)
    site = write_site("reactor")
    assert "0 usable" in lempc("fit", site.path, "k0", status=2).err
    with Database(site) as database:
        record(database, simulate(plant_from(bundled("reactor", noisy)), scenario).cycles)

    found = lempc("fit", site.path, "k0", "--json", "--plot", "fit.png").json
    assert found["parameters"]["k0"]["value"] == pytest.approx(68.4e9, rel=0.01)
    assert found["rms_error"]["T"]["fitted"] < found["rms_error"]["T"]["before"]

    lempc("history", "export", site.path, "--csv", "cycles.csv")
    exported = lempc("fit", "plant.toml", "k0", "--csv", "cycles.csv")
    assert f"{found['parameters']['k0']['value']:.6g}" in exported.out
    assert "not used" not in exported.err


@pytest.mark.long
def test_the_table_that_fit_prints_can_be_pasted_and_holds_the_truth(lempc):
    site = write_site("heaters")
    noisy = make("heaters", {"states.T.noise": 0.2})
    with Database(site) as database:
        scenario = Scenario(6000, true_parameters={"gain": 1.1}, noise_seed=2)
        record(database, simulate(noisy, scenario).cycles)
    told = lempc("fit", site.path, "gain").out
    noise = re.search(r"Under \[states.T\], set noise = (\S+)", told)[1]
    assert float(noise) == pytest.approx(0.2, rel=0.25)
    Path("fitted.toml").write_text('extends = "plant.toml"\n' + told[told.index("[parameters]") :])
    low, high = load_plant("fitted.toml").file.uncertainty["gain"]
    assert 1.05 < low < 1.1 < high < 1.15
