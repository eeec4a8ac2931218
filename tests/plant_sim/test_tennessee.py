"""Tennessee Eastman. The whole run, from step test to control, is a benchmark."""

import sys

import numpy as np
import pytest

from gateway.model import load_plant
from plant_sim.tennessee import ShutdownError, TennesseeEastman
from tests.support.processes import ROOT

NAMES = ROOT / "config" / "tennessee" / "plant.toml"


def test_the_gateway_gets_no_model_and_a_missing_extra_is_named(lempc, monkeypatch):
    assert not load_plant(NAMES).file.has_model
    assert "lempc steptest" in lempc("design", NAMES, status=2).err
    monkeypatch.setitem(sys.modules, "tep_studio", None)
    assert "[tennessee]" in lempc("tennessee", status=2).err


@pytest.mark.long
def test_the_base_case_costs_what_was_published_and_the_process_can_trip():
    process = TennesseeEastman(load_plant(NAMES), seed=0)
    for _ in range(24):
        process.advance(3600)
    assert np.mean([row["cost"] for row in process.log]) == pytest.approx(170.6, rel=0.03)
    process.positions[process.plant.actuator_index("level_sp")] = 150
    with pytest.raises(ShutdownError, match="Shutdown after"):
        process.advance(24 * 3600)
