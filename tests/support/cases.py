"""Small plants that each show one thing about windows."""

from gateway.model import plant_from
from tests.support.plants import data_of


def surge():
    """With pumpA out and pumpB flat out, the level rises by 0.01 a second."""
    pump = {"min": 0, "max": 2, "initial": 1.5, "offline": 0}
    level = {"rate": "(feed - pumpA - pumpB) / 100", "initial": 5, "min": 1, "max": 9}
    return _plant(
        "surge",
        {"L": level},
        {"pumpA": pump, "pumpB": pump},
        "-pumpA^2 - 2 * pumpB^2",
        period=10,
        disturbances={"feed": {"initial": 3}},
    )


def drain():
    """A tank whose inflow is out runs empty, and stays so."""
    tanks = {
        level: {"rate": f"0.1 * ({inflow} - sqrt({level}))", "initial": 4, "min": 0, "max": 20}
        for level, inflow in (("h1", "a"), ("h2", "b"))
    }
    inflows = {name: {"min": 0, "max": 5, "initial": 2, "offline": 0} for name in "ab"}
    return _plant("drain", tanks, inflows, "h1 + h2 - a - b", period=5)


def scaled(money=1.0, pascals=1.0):
    """States that differ by nine orders of magnitude. The arguments are the size of each unit."""
    pressure = f"(p * {pascals})"
    reaction = f"2e-7 * {pressure} * n"
    rate = f"(4e4 * gas - 0.1 * vent * ({pressure} - 1e5) - 2e9 * {reaction}) / {pascals}"
    sizes = {"initial": 2e5 / pascals, "min": 1e5 / pascals, "max": 5e5 / pascals}
    states = {
        "p": {"rate": rate} | sizes,
        "n": {"rate": f"dose - {reaction} - 0.01 * n", "initial": 1e-4, "min": 0, "max": 3e-4},
    }
    inputs = {
        "gas": {"min": 0, "max": 1, "initial": 0.4, "offline": 0},
        "vent": {"min": 0.1, "max": 1, "initial": 0.8},
        "dose": {"min": 0, "max": 1.5e-5, "initial": 5e-6, "offline": 0},
    }
    profit = f"({reaction} - 0.3 * dose - 2e-6 * gas) / {money}"
    return _plant("scaled", states, inputs, profit, period=2, horizon=10)


def _plant(name, states, inputs, profit, period, horizon=12, **tables):
    control = {"period": period, "horizon": horizon}
    data = {"name": name, "states": states, "inputs": inputs, "control": control}
    return plant_from(data | {"economics": {"profit": profit}} | tables)


def exchangers(changes=None):
    """Two exchangers heat one stream. With `first` bypassed, its valve is shut, the outlet sensor
    is out, the other has more fouling, and the contractor is paid.

    By hand, with both in service T = 20 + 40 a + 40 b, and with it out T = 20 + 30 b.
    """
    valve = {"min": 0, "max": 1, "initial": 0.3, "offline": 0}
    data = {
        "name": "exchangers",
        "parameters": {"duty": 40, "contractor": 0},
        "states": {
            "T": {"rate": "(20 + 40 * a + duty * b - T) / 3", "initial": 44, "min": 30, "max": 70},
            "outlet": {"rate": "T - outlet", "initial": 44},
            "wall": {"rate": "(outlet - wall) / 2", "initial": 44},
        },
        "inputs": {"a": valve, "b": valve, "trim": {"min": 0, "max": 1, "initial": 0.5}},
        "economics": {"profit": "outlet - 10 * a^2 - 10 * b^2 - (trim - 0.3)^2 - contractor"},
        "control": {"period": 1, "horizon": 6},
        "equipment": {
            "first": {
                "takes": ["a", "trim", "outlet"],
                "parameters": {"duty": 30, "contractor": 5},
                "aliases": ["10-E-101A", "Feed heater A"],
            }
        },
    }
    return plant_from(data_of(data, changes))
