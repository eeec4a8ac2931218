"""Outputs, dead time, unknowns and curves, against values that are worked out another way."""

import numpy as np
import pytest
from scipy import signal
from scipy.optimize import brentq

from gateway.base.errors import BadInputError
from gateway.model import IntegrationError, Integrator
from plant_sim.process import Process
from tests.support.plants import make, one_response

SHAPES = {
    "3 * exp(-2.3*s) / (5*s + 1)": ([3], [5, 1], 2.3),
    "K * exp(-s) / (lag*s + 1)^2": ([2], [16, 8, 1], 1),
    "(1 - 3*s) / (4*s^2 + 0.8*s + 1)": ([-3, 1], [4, 0.8, 1], 0),
    "0.5 * exp(-s/4) / s": ([0.5], [1, 0], 0.25),
    "(2*s + 1) / (s * (3*s + 1)) / exp(1.5*s)": ([2, 1], [3, 1, 0], 1.5),
    "(4*s + 1) / (2*s + 1) * exp(-0.7*s)": ([4, 1], [2, 1], 0.7),
    "2/(s + 1) - 1/(0.01*s + 1)": ([-0.98, 1], [0.01, 1.01, 1], 0),
    "0.1 / (s - 0.05) * exp(-3.1*s)": ([0.1], [1, -0.05], 3.1),
}


def step_response(numerator, denominator, delay, times):
    system = signal.lti(numerator, denominator)
    return np.array([system.step(T=[0, t - delay])[1][1] if t > delay else 0.0 for t in times])


def played(plant, inputs, seconds=1.0):
    process, shown = Process(plant), []
    for value in inputs:
        process.setpoints[0] = value
        process.actuate()
        process.advance(seconds)
        shown.append(process.measure()[0])
    return np.array(shown)


@pytest.mark.parametrize("text", SHAPES)
@pytest.mark.parametrize("is_linear", [True, False])
def test_an_output_is_its_step_responses_added_up(text, is_linear):
    beside = {"states.x": {"rate": "u - x^3", "initial": 1}}
    plant = one_response(text, {} if is_linear else beside)
    inputs, process, shown = np.random.default_rng(0).uniform(0, 2, 12), Process(plant), []
    for value in inputs:
        process.setpoints[0] = value
        process.actuate()
        shown.append(plant.shown(process.advance(1.0).end)["y"])
    unit = step_response(*SHAPES[text], np.arange(1, 13))
    assert shown == pytest.approx(10 + np.convolve(np.diff(inputs, prepend=1), unit)[:12], abs=2e-6)


def test_an_inputs_own_dead_time_adds_to_a_responses_and_is_in_seconds():
    plant = one_response(
        "exp(-0.05*s) / (0.1*s + 1)", {"time_unit": "min", "inputs.u.delay": 100.4}
    )
    expected = step_response([1], [6, 1], 103.4, 0.7 * np.arange(1, 201))
    assert played(plant, [2] * 200, seconds=0.7) == pytest.approx(10 + expected, abs=1e-7)


def test_an_analyser_shows_an_old_sample_until_its_next():
    plant = one_response("1/s", {"outputs.y.sample": 4, "outputs.y.delay": 1.5})
    assert played(plant, [2] * 9) == pytest.approx([10] * 3 + [12.5] * 4 + [16.5] * 2)


def test_an_unknown_follows_its_curve():
    plant, curve = make("lift"), ([0, 1, 2, 3], [10, 9, 6, 0])
    for speed in (0.6, 0.8, 1.0):
        level, flow = Integrator(plant).advance(plant.states.initial, [speed], plant.nominal, 5).end

        def lack(q, speed=speed, level=level):
            return speed**2 * np.interp(q / speed, *curve) - level - 0.5 * q**2

        assert flow == pytest.approx(brentq(lack, 0, 3), rel=1e-8)


def test_where_an_unknown_has_no_solution_the_plant_is_not_moved_on():
    plant = make("lift", {"unknowns.q.residual": "q^2 - 10 * (speed - 0.7)"})
    with pytest.raises(IntegrationError):
        Integrator(plant).advance(plant.states.initial, np.array([0.6]), plant.nominal, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(s + 1)^2 / (s + 1)", "is improper.*order 2.*Divide by a short lag"),
        ("exp(2*s) / (s + 1)", r"negative \(-2\).*exp\(-D\*s\)"),
        ("1 / s^2", "integrates twice"),
        ("exp(-s) + 1 / (s + 1)", "different dead times"),
        ("sqrt(s)", "s cannot be inside sqrt"),
        ("1 / (s + 1)^0.5", "s cannot be inside"),
        ("1 / (s - s)", "divides by zero"),
        ("1 / (lgs + 1)", "unknown parameter 'lgs'"),
        ("1 / (5s + 1)", "expected an operator"),
        ("1 / (s + 1)^99", "order is above"),
        ("1e999 / (s + 1)", "not finite"),
    ],
)
def test_a_response_that_makes_no_sense_is_refused(text, message):
    with pytest.raises(BadInputError, match=rf"outputs\.y\.response\.u: .*{message}"):
        one_response(text)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("column", {"inputs.steam.delay": -1}, "inputs.steam.delay: -1 is negative.*0 or more"),
        ("column", {"outputs.top.delay": -1}, "outputs.top.delay: -1 is negative"),
        ("column", {"outputs.top.response.stem": "1"}, "response.stem: unknown source.*steam"),
        ("column", {"outputs.top.response.bottom": "exp(-s)"}, "only an input or a disturbance"),
        ("column", {"outputs.top.value": "reflux"}, "outputs.top: value says it all"),
        ("column", {"outputs.top.initial": None}, "outputs.top: give value"),
        ("column", {"control.method": "sequential"}, "control.method: is not for a plant with"),
        ("column", {"outputs": None}, "states: is missing"),
        ("lift", {"tables.head.x": [0, 2, 1, 3]}, "tables.head: x is out of order: 1 follows 2"),
        ("lift", {"tables.head.y": [1, 2]}, "tables.head: x has 4 values and y has 2"),
        ("lift", {"unknowns.q.residual": "q^2 + 1"}, "unknowns.q.residual: no solution.*Correct"),
        ("lift", {"unknowns.q.residual": "level - 2"}, "do not fix q"),
        ("lift", {"outputs.flow.value": "2 * flow"}, r"cycle: flow -> flow.*\[unknowns\]"),
        ("pumps", {"inputs.big.initial": 0.5}, r"inputs.big: initial \(0.5\) is not among"),
        ("pumps", {"inputs.big.values": [1]}, "two or more numbers"),
        ("pumps", {"inputs.big.max": 2}, "takes the place of min and max"),
        ("tank", {"inputs.pump.min_on": 60}, "min_on is for an input that is switched"),
    ],
)
def test_a_key_that_makes_no_sense_is_named_with_its_remedy(name, changes, message):
    with pytest.raises(BadInputError, match=message):
        make(name, changes)
