"""A plant file's `[rules]`: how they are read, and the nearest inputs that keep them."""

import itertools

import numpy as np
import pytest

from gateway.base.errors import BadInputError
from tests.support.plants import make

SWITCHED = {"inputs.fan": {"values": [0, 1, 3], "initial": 0}}


def with_rule(text, changes=None):
    return make("tank", {"rules": {"mine": text}, **(changes or {})})


@pytest.mark.parametrize(
    "text",
    [
        "valve <= pump + price",
        "pump + price >= valve",
        "valve - pump \u2264 price",
        " 2*(price+pump) => 2*valve ",
        "room >= 0",
    ],
)
def test_an_inequality_means_the_same_however_it_is_written(text):
    plant = with_rule(text, {"expressions": {"room": "pump + price - valve"}})
    dearer = plant.disturbance_vector(np.array([2.0]))
    assert plant.rules.broken_by(np.array([2, 3]), plant.nominal) == []
    assert plant.rules.broken_by(np.array([2, 3.01]), plant.nominal) == ["mine"]
    assert plant.rules.broken_by(np.array([2, 3.01]), dearer) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("valve < pump", "one <= or >="),
        ("valve = pump", "give two rules"),
        ("1 <= valve <= pump", "give two rules"),
        ("valve + pump", "one <= or >="),
        ("valve <= pmup", "unknown name 'pmup'.*pump"),
        ("valve <= pump +", "at character 16"),
        ("valve <= level", "depends on a state"),
        ("valve * pump <= 4", "not linear"),
        ("price * pump <= 4", "not linear"),
        ("max(valve, pump) <= 4", "not linear"),
        ("price <= 4", "no input counts"),
        ("valve + pump >= 13", "no inputs within their limits keep mine"),
    ],
)
def test_a_rule_that_cannot_be_used_is_refused_with_its_name_and_the_cause(text, cause):
    with pytest.raises(BadInputError, match=rf"rules(\.mine)?: .*{cause}"):
        with_rule(text)


def test_a_rule_that_a_pattern_makes_impossible_is_refused_with_the_values():
    tariff = {"disturbances.price": {"daily": {"00:00": 1, "22:00": 13}}}
    with pytest.raises(BadInputError, match=r"keep mine .* when the patterns have price = 13"):
        with_rule("pump + valve >= price", tariff)


def test_a_method_that_cannot_keep_rules_is_refused():
    with pytest.raises(BadInputError, match=r"control\.method: is not for a plant with rules"):
        with_rule("valve <= pump", {"control.method": "sequential"})


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_inputs_keep_the_rules_and_no_point_of_a_lattice_is_nearer(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(1, 4, (2, 3)) * random.choice([-1, 1], (2, 3))
    rules = {f"r{n}": "{}*pump + {}*valve + {}*fan <= 1".format(*row) for n, row in enumerate(rows)}
    plant = make("tank", {"rules": rules, **SWITCHED})
    lattice = np.array(list(itertools.product(*[np.linspace(0, 6, 25)] * 2, [0, 1, 3])))
    allowed = lattice[(lattice @ rows.T <= 1).all(axis=1)]
    for wanted in random.permutation(lattice)[:6]:
        bounds = plant.rules.bounds(plant.nominal)
        nearest = plant.rules.nearest(wanted, plant.inputs.lower, plant.inputs.upper, bounds)
        assert (rows @ nearest <= 1 + 1e-9).all()
        assert nearest[2] in (0, 1, 3)
        distances = np.abs(np.vstack([nearest, allowed]) - wanted) @ [1 / 6, 1 / 6, 1 / 3]
        assert distances[0] <= distances.min() + 1e-4
