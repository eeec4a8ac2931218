"""The studies, shortened where a test has no need of their length."""

import pytest

from gateway.connections.cluster.pool import Pool
from gateway.model import plant_from
from gateway.simulation.simulate import simulate
from gateway.simulation.studies import chen, lao
from tests.support.runs import assert_clean, true_values


def findings(study):
    for name, draw in study.figures.items():
        draw().savefig(f"{name}.png", dpi=20)
    return {finding.what: finding.ours for finding in study.findings}


@pytest.mark.long
def test_chens_study():
    found = findings(chen.study(Pool(processes=1), seconds=120))
    assert found["Steady optimum: profit, and V from Table 1"] == "33.41, 1.445e+06"
    assert found["All these runs"] == "periods beyond a limit: 0; fallbacks: 0"


@pytest.mark.long
def test_laos_fourth_case_follows_its_price_through_the_window():
    data, scenario = lao.case_iv(hours=1)
    run = simulate(plant_from(data), scenario)
    assert_clean(run)
    assert sorted({c.measurements["heat_price"] for c in run.cycles}) == pytest.approx(
        [2e-6, 2.0666e-6]
    )
    assert set(true_values(run, "Q4", 0, 1800)) == {8e6}


@pytest.mark.long
def test_a_study_from_the_command_line(lempc):
    told = lempc("study", "Zakharov", "--plot", "cases.png", "--processes", 1, "--json")
    assert told.json[0] == {"what": "Case 1: the choice", "cause": ""} | dict.fromkeys(
        ("ours", "paper"), "the old setpoints with F4"
    )
    assert "cases-case-2.png" in told.err
    assert "a plant and a --duration" in lempc("study", "reactor", status=2).err
