"""The benchmark that judges plants against their best runs."""

from dataclasses import replace

import pytest

from benchmarks.corpus import PLANTS, Case, cases, judge

TANK = """name = "tank"
time_unit = "h"
states.level = { rate = "pump - 1", initial = 5, min = 4, max = 10 }
inputs.pump = { min = 0, max = 3, initial = 1, offline = 0 }
economics.profit = "-(pump - 1)^2 - (level - 8)^2"
control = { period = 3600, horizon = 6 }
"""


def test_every_plant_of_the_corpus_is_a_case_with_its_window_inside_its_run():
    listed = list(cases())
    files = {path for path in PLANTS.glob("*/*.toml") if path.name != "cases.toml"}
    assert {case.path for case in listed} == files
    for case in listed:
        _, scenario = case.load()
        assert scenario.outages[0].end < scenario.duration


@pytest.mark.long
def test_a_plant_that_is_tuned_to_lose_is_wrong_and_an_impossible_window_may_be_refused(tmp_path):
    case = Case(tmp_path / "tank.toml", "water", 9 * 3600, ("pump", 3600, 8 * 3600))
    case.path.write_text(TANK)
    exact, _, window, *_ = judge(case)
    assert exact.is_right
    assert (window.text, window.is_right) == ("refused", True)
    astray = replace(case, path=tmp_path / "astray.toml")
    astray.path.write_text(TANK + "tracking.setpoints.level = 5\n")
    assert not judge(astray)[0].is_right
