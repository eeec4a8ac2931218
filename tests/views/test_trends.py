from dataclasses import replace
from datetime import timedelta

import pytest

from gateway.simulation.simulate import Scenario, simulate
from gateway.views.plots.trends import trend_figure
from tests.support.plants import make


@pytest.mark.parametrize(
    ("seconds", "label", "tick", "at"),
    [
        (900, "time, s", "400", 400),
        (7200, "time, min", "60", 3600),
        (2 * 86400, "time, h", "24", 86400),
        (14 * 86400, "time, d", "4", 4 * 86400),
    ],
)
def test_time_is_shown_in_a_unit_that_suits_the_run(seconds, label, tick, at):
    first = simulate(plant := make("tank"), Scenario(0.25)).cycles[0]
    last = replace(first, time=first.time + timedelta(seconds=seconds))
    axes = trend_figure(plant, {"run": [first, last]}, [], "").axes[-1]
    assert axes.get_xlabel() == label
    assert {each.get_text(): each.get_position()[0] for each in axes.get_xticklabels()}[tick] == at
