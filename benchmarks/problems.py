"""The problems that are timed."""

from typing import Any

from gateway.base.bundled import PLANT_SUFFIX, locate
from gateway.base.tomlfile import read_toml
from gateway.model import Outage

COOLER_WINDOW = Outage("cooler", 300, 600, rest=0.0)


def bundled(name: str, **control: object) -> dict[str, Any]:
    data = read_toml(locate(name, PLANT_SUFFIX))
    data["control"] |= control
    return data


def bare_benzene(horizon: int = 6) -> dict[str, Any]:
    """The region and non-negative states as the only limits; no averages or terminal cost."""
    data = bundled("benzene", terminal_cost=False, horizon=horizon)
    for state in data["states"].values():
        state.pop("max", None)
        state["min"] = 0
    for spec in data["inputs"].values():
        spec.pop("average", None)
    return data


def reactor_chain(count: int = 50) -> dict[str, Any]:
    """Jacketed reactors in series, A -> B -> C, each with five states and one input."""
    data: dict[str, Any] = {"name": "chain", "expressions": {}, "states": {}, "inputs": {}}
    for n in range(count):
        a, b, c, t = (f"{s}{n - 1}" for s in "ABCT") if n else ("2", "0", "0", "330")
        data["expressions"] |= {
            f"first{n}": f"0.002 * exp(5000 / 330 - 5000 / T{n}) * A{n}",
            f"second{n}": f"0.0004 * exp(7000 / 330 - 7000 / T{n}) * B{n}",
        }
        concentration = {"initial": 0.5, "min": -0.01, "max": 3}
        temperature = {"initial": 330, "min": 300, "max": 360}
        heat = f"0.1 * ({t} - T{n}) + 30 * (first{n} + second{n}) + 0.05 * (J{n} - T{n})"
        data["states"] |= {
            f"A{n}": {"rate": f"0.1 * ({a} - A{n}) - first{n}", **concentration},
            f"B{n}": {"rate": f"0.1 * ({b} - B{n}) + first{n} - second{n}", **concentration},
            f"C{n}": {"rate": f"0.1 * ({c} - C{n}) + second{n}", **concentration},
            f"T{n}": {"rate": heat, **temperature},
            f"J{n}": {"rate": f"0.1 * (T{n} - J{n}) + 0.2 * (coolant{n} - J{n})", **temperature},
        }
        data["inputs"][f"coolant{n}"] = {"min": 290, "max": 370, "initial": 330}
    duty = " + ".join(f"(coolant{n} - 320)^2" for n in range(count))
    made = " + ".join(f"first{n} - second{n}" for n in range(count))
    return data | {
        "economics": {"profit": f"1000 * ({made}) - 0.001 * ({duty})"},
        "control": {"period": 20, "horizon": 6},
    }
