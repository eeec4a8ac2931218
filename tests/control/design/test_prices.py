"""What the limits that bind are worth."""

from pathlib import Path

import pytest

from gateway.control.cache.library import Library
from tests.support.plants import HEATERS, make


def test_a_limits_price_is_what_relaxing_it_earns():
    """At 335 K the steam is full on. A kelvin earns 1 a second and takes 0.5 of electricity.

    More steam costs 5, and saves twice as much electricity at 10.
    """
    found = {each.name: each for each in Library(make("heaters")).normal.prices}
    assert {name: (each.side, each.limit) for name, each in found.items()} == {
        "T": ("max", 335),
        "steam": ("max", 1),
    }
    assert found["T"].price == pytest.approx(0.5 * 3600, rel=1e-3)
    assert found["steam"].price == pytest.approx(15 * 3600, rel=1e-3)
    assert found["steam"].gain == pytest.approx(0.15 * 3600, rel=1e-3)


def test_the_costs_of_the_margins_add_up_to_what_the_region_gives_up(lempc):
    Path("plant.toml").write_text(HEATERS + "[uncertainty]\ngain = '5%'")
    normal, *_ = lempc("design", "plant.toml", "--json").json["configurations"]
    given_up = 3600 * (normal["optimum"]["profit"] - normal["best_inside"]["profit"])
    costs = [each["cost"] for each in normal["binding_limits"]]
    assert sum(costs) == pytest.approx(given_up, rel=1e-2)
    assert [each["parameters"] for each in normal["cases"]] == [{"gain": pytest.approx(1.05)}]
    told = lempc("design", "plant.toml").out
    assert "T max 335" in told
    assert "gain at 1.05" in told
