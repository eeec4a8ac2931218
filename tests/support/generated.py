"""Random plants of one to four states, from a seed."""

import numpy as np

from gateway.model import Outage, plant_from
from gateway.simulation.simulate import Scenario


def random_plant(seed, *, feasible):
    """Weakly coupled first-order units, about half of them unstable, each with its own actuator.

    If `feasible`, a second actuator on the first unit can hold it wherever it is near zero, so
    `spare` can be taken out. Otherwise that one may be far too weak, or not there at all.
    """
    random, count = np.random.default_rng(seed), 1 + seed % 4
    states, inputs, profit = {}, {}, []
    for n in range(count):
        pole = random.uniform(0.02, 0.12) * random.choice([-1, 1])
        coupling = (
            f"{random.uniform(-0.01, 0.01)} * x{(n + 1) % count} + "
            f"{random.uniform(-0.002, 0.002)} * x{n}^2"
        )
        gain = abs(pole) * random.uniform(2, 3) + 0.1
        if n == 0 and not feasible:
            gain *= random.choice([0, 0.02, 0.2])
        spare = f"+ {random.uniform(0.3, 0.8)} * spare" if n == 0 else ""
        rate = f"{pole} * x{n} + {coupling} + {gain} * u{n} {spare}"
        states[f"x{n}"] = {"rate": rate, "initial": random.uniform(-0.5, 0.5), "min": -5, "max": 5}
        inputs[f"u{n}"] = {"min": -1, "max": 1, "initial": 0}
        if random.random() < 0.3:
            inputs[f"u{n}"]["max_rate"] = random.uniform(0.2, 0.6)
        profit.append(f"{random.uniform(0.5, 2) * random.choice([-1, 1])} * x{n} - 0.1 * u{n}^2")
    offline = random.choice(["hold", 0]) if feasible else random.choice(["hold", 0, 0.6])
    inputs["spare"] = {"min": -1, "max": 1, "initial": 0, "offline": str(offline)}
    return plant_from(
        {
            "name": f"random-{seed}",
            "states": states,
            "inputs": inputs,
            "economics": {"profit": " + ".join(profit)},
            "control": {"period": 1, "horizon": int(random.integers(2, 9))},
        }
    )


def inventory_plant(seed):
    """A line of one to three stores, of which a pump feeds the first and a demand drains the last.

    Only the last is measured in some, and the pump is slow in some. Also returns the seconds for
    which the last store alone covers the demand from full, with no help from the others.
    """
    random, count = np.random.default_rng(seed), 1 + seed % 3
    period, demand = float(random.choice([1, 10, 300])), random.uniform(1, 50)
    lasts = period * random.uniform(40, 90)
    low = random.uniform(0, 1) * demand * lasts
    high, start = low + demand * lasts, low + random.uniform(0.1, 0.4) * demand * lasts
    most, states, inflow = demand * random.uniform(1.6, 2.5), {}, "pump"
    for n in range(count - 1):
        lag = period * random.uniform(3, 15)
        states[f"line{n}"] = {"rate": f"{inflow} - line{n} / {lag}", "initial": demand * lag}
        states[f"line{n}"] |= {"min": 0, "max": 1.2 * most * lag, "measured": bool(seed % 2)}
        inflow = f"line{n} / {lag}"
    states["store"] = {"rate": f"{inflow} - demand", "initial": start, "min": low, "max": high}
    pump = {"min": 0, "max": most, "initial": demand, "offline": 0}
    if random.random() < 0.5:
        pump["max_rate"] = most / period / random.uniform(2, 6)
    money = 10.0 ** random.integers(-3, 4)
    keeping = random.uniform(0.2, 1) * demand / lasts
    data = {
        "name": f"inventory-{seed}",
        "states": states,
        "inputs": {"pump": pump},
        "disturbances": {"demand": {"initial": demand}},
        "economics": {"profit": f"-{money} * (pump^2 + {keeping} * store)"},
        "control": {"period": period, "horizon": int(random.integers(6, 14)), "overrun": 0},
    }
    return plant_from(data), lasts


def response_plant(seed, inputs=20, outputs=40, each=5, horizon=100, longest_delay=30):
    """Each output has that many responses: of first or second order, some with an inverse
    response, and all with a dead time that is no multiple of the period."""
    random, table = np.random.default_rng(seed), {}
    for n in range(outputs):
        others = random.permutation([m for m in range(inputs) if m != n % inputs])
        responses = {}
        for source in (n % inputs, *others[: each - 1]):
            gain, lag = random.uniform(0.3, 2) * random.choice([-1, 1]), random.uniform(3, 25)
            shape = random.choice(
                ["", f" / ({lag / 3}*s + 1)", f" * (1 - {lag / 4}*s) / (2*s + 1)"]
            )
            delay = random.uniform(0, longest_delay)
            responses[f"u{source}"] = f"{gain} * exp(-{delay}*s) / ({lag}*s + 1){shape}"
        table[f"y{n}"] = {"initial": 0, "min": -1, "max": 1, "response": responses}
    prices = (f"{random.uniform(-1, 1)} * {name}" for name in (*table, "u0", "u1"))
    return plant_from(
        {
            "name": f"responses-{seed}",
            "time_unit": "min",
            "outputs": table,
            "inputs": {f"u{m}": {"min": -1, "max": 1, "initial": 0} for m in range(inputs)},
            "economics": {"profit": " + ".join(prices)},
            "control": {"period": 60, "horizon": horizon},
        }
    )


def doubtful_window(seed, count=1):
    """A plant of either kind with noisy sensors and uncertain parameters, and a run through like
    windows in which those lie anywhere in their ranges, a third of the time at a corner."""
    random = np.random.default_rng([seed, 1])
    if seed % 5:
        plant, start, length = (
            random_plant(seed, feasible=seed % 3 > 0),
            40,
            random.integers(10, 40),
        )
        name, after = "spare", 15
    else:
        plant, lasts = inventory_plant(seed)
        start, length = (plant.period * round(n * lasts / plant.period) for n in (1.2, 0.5))
        name, after = "pump", 5 * plant.period
    data, true = plant.file.model_dump(exclude_defaults=True), {}
    data["parameters"], data["uncertainty"] = {}, {}
    for (state, spec), scale in zip(data["states"].items(), plant.state_scale, strict=True):
        spec["noise"] = scale * random.uniform(0.001, 0.01)
        first, rest = spec["rate"].split(" + " if name == "spare" else " - ", 1)
        own = f"k_{state}"
        spec["rate"] = (
            f"{own} * {first} + {rest}" if name == "spare" else f"{first} - {own} * {rest}"
        )
        share = random.uniform(0.02, 0.25 if name == "spare" else 0.1)
        data["parameters"][own], data["uncertainty"][own] = 1, [1 - share, 1 + share]
        true[own] = 1 + share * np.clip(random.uniform(-1.5, 1.5), -1, 1)
    starts = start + (2 * start + length) * np.arange(count)
    outages = [Outage(name, float(each), float(each + length)) for each in starts]
    scenario = Scenario(outages[-1].end + after, outages, true_parameters=true, noise_seed=seed)
    return plant_from(data), scenario
