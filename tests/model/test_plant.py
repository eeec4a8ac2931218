import math
from pathlib import Path

import numpy as np
import pytest

from gateway.base.errors import BadInputError
from gateway.model import IntegrationError, Integrator, Limit, load_plant
from gateway.simulation.studies.pakkiriswamy import LOADS
from tests.support.plants import make

# Liu et al.'s own steady state, at the inputs of Chen's Table 1.
CHEN_INPUTS = [-4.4e6, -4.6e6, -4.7e6, 9.2e6, 5.9e6, 8.697e-4, 8.697e-4, 8.697e-4]
CHEN_STATES = [
    [9101.449, 22.1506, 1119.676, 219.9655, 477.2402],
    [7547.988, 23.4599, 1908.076, 373.1011, 476.9691],
    [6163.248, 24.8433, 2615.971, 505.7753, 473.4744],
    [1722.852, 13.6711, 5473.143, 704.3855, 470.6037],
    [5746.856, 3.99501, 3830.411, 153.6778, 478.2754],
]


def settle(plant, inputs):
    return Integrator(plant).advance(plant.states.initial, np.array(inputs), plant.nominal, 1e5).end


def test_benzene_meets_its_authors_steady_state():
    assert settle(load_plant("benzene"), CHEN_INPUTS) == pytest.approx(
        np.ravel(CHEN_STATES), rel=1e-5
    )


def test_benzene_at_laos_table_2_is_the_centre_of_its_region_and_band():
    plant, inputs = load_plant("benzene"), [-4e6] * 3 + [8e6] * 2 + [1e-3] * 3
    state, temperatures = (
        settle(plant, inputs),
        np.array([571.085, 610.348, 646.470, 598.030, 662.655]),
    )
    assert state[4::5] == pytest.approx(temperatures, rel=1e-5)
    assert float(plant.profit(state, inputs, plant.nominal)) == pytest.approx(18.29, rel=1e-3)
    assert plant.file.region.center == pytest.approx(plant.states.named(state), rel=1e-5)
    assert plant.states.upper[4::5] == pytest.approx(1.1 * temperatures)
    assert plant.states.lower[4::5] == pytest.approx(0.9 * temperatures)
    assert [spec.offline for spec in plant.file.inputs.values()] == inputs


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("Min", 60), ("h", 3600)])
def test_integration_follows_the_closed_form_in_each_time_unit(unit, seconds):
    plant = make("tank", {"time_unit": unit, "economics.profit": "level"})
    motion = Integrator(plant).advance(
        plant.states.initial, np.array([6, 3]), plant.nominal, 2 * seconds
    )
    assert motion.end[0] == pytest.approx(9 - 5 / math.e)
    assert motion.mean_profit == pytest.approx(9 - 5 * (1 - 1 / math.e))


def test_equations_that_blow_up_are_reported():
    plant = make("tank", {"states.level.rate": "level^2"})
    with pytest.raises(IntegrationError, match="diverge from level = 4"):
        Integrator(plant).advance(plant.states.initial, plant.inputs.initial, plant.nominal, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control.horizn": 3}, "control.horizn: unknown key. Did you mean 'horizon'"),
        ({"state": {}}, "state: unknown key. Did you mean 'states'"),
        (
            {"states.level.rate": "pmup"},
            "states.level.rate: unknown name 'pmup'. Did you mean 'pump'",
        ),
        ({"states.level.rate": "ln(pump)"}, "unknown function 'ln'. Did you mean 'log'"),
        ({"expressions": {"a": "b", "b": "c + 1", "c": "a"}}, "cycle: . -> . -> . -> ."),
        ({"states.level.min": 11}, r"states.level: min \(11\) is above max \(10\)"),
        ({"inputs.pump.max": -1}, r"inputs.pump: min \(0\) is above max"),
        ({"inputs.pump.offline": 7}, r"offline \(7\) is outside"),
        ({"inputs.pump.offline": "off"}, 'a number or "hold"'),
        ({"inputs.pump.max": math.inf}, "inputs.pump.max: should be a finite number"),
        ({"states.level.max": math.nan}, "states.level: min"),
        ({"economics.profit": "sqrt(level - 5)"}, "economics.profit: is not finite at the initial"),
        ({"expressions.gap": "1 / (level - 4)"}, "expressions.gap: is not finite"),
        ({"parameters.pump": 1}, r"inputs.pump: the name is also in \[parameters\]"),
        ({"disturbances.time.initial": 1}, "disturbances.time: results have a column"),
        ({"parameters.my-gain": 1}, "parameters.my-gain: a name has letters"),
        ({"control.period": 0}, "control.period: should be greater than"),
        ({"control.horizon": True}, "control.horizon: should be a number"),
        ({"economics": None}, "economics: is missing"),
        ({"region": {"center": {"level": 1}, "weights": {}, "level": 1}}, "center: lacks outlet"),
        ({"tracking.setpoints": {"levl": 1}}, "tracking.setpoints.levl: unknown name. Did you"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(changes, message):
    with pytest.raises(BadInputError, match=message):
        make("tank", changes)


def test_expressions_may_come_in_any_order():
    plant = make("tank", {"expressions": {"a": "2 * b", "b": "level + 1"}, "economics.profit": "a"})
    assert float(plant.profit([4, 0], [0, 0], plant.nominal)) == 10


def test_operator_limits_only_narrow_and_never_cross():
    limits = (
        Limit("pump", -5, 4),
        Limit("pump", lower=5),
        Limit("valve", upper=99),
        Limit("gone", 0, 1),
    )
    inputs = make("tank").narrowed(limits).inputs
    assert (inputs.lower.tolist(), inputs.upper.tolist()) == ([4, 0], [4, 6])


@pytest.mark.parametrize("load", LOADS)
def test_the_boiler_is_steady_at_the_papers_points(load):
    plant, (pressure, *inputs) = load_plant("boiler"), LOADS[load]
    rates = plant.rates([pressure, load, 400, 0], inputs, plant.nominal).full().ravel()
    assert rates[:3] == pytest.approx(0, abs=2e-3)


def test_the_boilers_level_is_zero_where_it_starts():
    plant = load_plant("boiler")
    rates = plant.rates(plant.states.initial, plant.inputs.initial, plant.nominal).full().ravel()
    assert rates == pytest.approx(0, abs=2e-3)


def test_a_plant_file_extends_another():
    Path("base").mkdir()
    Path("base/first.toml").write_text('extends = "reactor"\nwithout = ["inputs.*.offline"]')
    Path("second.toml").write_text('extends = "base/first.toml"\n[states.T]\nmax = 400')
    file = load_plant("second.toml").file
    assert (file.states["T"].min, file.states["T"].max, file.inputs["cooler"].offline) == (
        370,
        400,
        None,
    )
    for text, cause in (
        ('extends = "../second.toml"', "leads back"),
        ('extends = "reactor"\nwithout = ["states.T.mx"]', "Did you mean 'states.T.max'"),
        ('extends = "reactor"\ngroups = { a = ["feed"] }', "heater is there 0 times"),
        ('extends = "reactor"\ninputs.feed.backup = true', "only a prognosis"),
    ):
        Path("base/first.toml").write_text(text)
        with pytest.raises(BadInputError, match=cause):
            load_plant("second.toml")
