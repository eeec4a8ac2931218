import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.control.solver.stages import lay_out, stretched
from gateway.model import Outage, Situation
from tests.support.plants import make

TANK = make("tank", {"control.period": 1})
SLOW = make("tank", {"control.period": 1, "inputs.pump.max_rate": 1})


def pump_limits(plant, outage, position=6.0, out=(), durations=(1,) * 6):
    situation = Situation(
        0, plant.states.initial, plant.nominal, np.array([position, 2]), frozenset(out), (outage,)
    )
    stages = lay_out(plant, situation, np.array(durations, dtype=float))
    return stages, stages.lower[:, 0].tolist(), stages.upper[:, 0].tolist()


@pytest.mark.parametrize(("start", "free_stages"), [(4, 3), (4.5, 3), (3.99, 2), (100, 6)])
def test_the_rest_is_written_a_whole_period_before_the_start(start, free_stages):
    _, _, upper = pump_limits(TANK, Outage("pump", start, start + 0.5, rest=0))
    assert upper == [6] * free_stages + [0] * (6 - free_stages)


def test_no_return_is_counted_on():
    _, lower, upper = pump_limits(TANK, Outage("pump", -5, 1, rest=0), position=1.5, out=["pump"])
    assert lower == upper == [1.5] * 6


def test_a_slow_actuator_starts_down_in_time_even_from_beyond_the_horizon():
    assert pump_limits(SLOW, Outage("pump", 9, 20, rest=0))[2] == [6, 6, 6, 5, 4, 3]


def test_with_too_little_notice_a_slow_actuator_hurries():
    _, lower, upper = pump_limits(SLOW, Outage("pump", 2, 20, rest=0))
    assert lower == upper == [5, 4, 3, 2, 1, 0]


@given(st.floats(0, 6), st.floats(0, 6), st.floats(0.1, 60), st.floats(6, 100))
def test_the_limits_always_leave_a_way_within_the_rate_limit(position, rest, start, span):
    durations = stretched(1, 6, span)
    stages, *_ = pump_limits(
        SLOW, Outage("pump", start, 99, rest=rest), position, durations=durations
    )
    previous = stages.previous
    for stage, step in enumerate([1, *durations[:-1]]):
        inputs = stages.admit(np.array([rest, 2]), stage, previous)
        assert abs(inputs[0] - previous[0]) <= step + 1e-9
        assert 0 <= inputs[0] <= 6
        previous = inputs


def test_stretched_stages_are_whole_periods_that_start_at_one():
    durations = stretched(2.0, 20, 10_000)
    assert durations[0] == 2
    assert (durations % 2 == 0).all()
    assert durations.sum() == pytest.approx(10_000, rel=0.01)
