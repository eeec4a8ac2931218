import asyncio

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gateway.api import BadInputError, Loop, Outage
from tests.support.manual import blocks
from tests.support.plants import make


def test_the_manuals_example_runs_inside_an_event_loop():
    [example] = blocks("docs/python.md", "python")

    async def notebook():
        exec(example, names := {})
        return names

    names = asyncio.run(notebook())
    assert names["without_cooler"].optimum.profit == pytest.approx(39.26, abs=0.01)
    assert names["cycle"].inputs == pytest.approx(names["run"].cycles[0].inputs)


def test_a_loop_takes_the_callers_own_simulation_through_a_window():
    loop, state, cycles = Loop(make("tank"), [Outage("pump", 10, 12)]), [4, 4], []
    for _ in range(60):
        cycles.append(loop.step({"level": state[0], "outlet": state[1]}))
        inflow = [sum(cycles[-1].inputs.values())]
        motion = solve_ivp(
            lambda _, x, u: [(u - x[0]) / 2, x[0] - x[1]], (0, 0.25), state, args=inflow, rtol=1e-8
        )
        state = motion.y[:, -1]
    pump = np.array([cycle.inputs["pump"] for cycle in cycles])
    assert (pump[40:48] == 0).all()
    assert min(pump[5], pump[-1]) > 0
    assert max(cycle.measurements["level"] for cycle in cycles) <= 10.002
    assert loop.alarms == []

    assert "valve" in loop.step({"level": state[0], "outlet": state[1]}, ["valve"]).configuration
    assert any("valve" in alarm for alarm in loop.alarms)
    with pytest.raises(BadInputError, match="no variable 'levle'"):
        loop.step({"levle": 1})
