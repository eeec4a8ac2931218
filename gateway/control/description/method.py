"""The sentences in which `lempc check` says how a plant will be controlled.

There are two controllers. The Lyapunov-based economic MPC (LEMPC) keeps the plant in a stability
*region*. A *schedule* is an MPC that predicts until the plant has settled, and serves plants with
dead time, transfer functions (*responses*), switched inputs or a state that only grows. A *window*
is a booked outage of an actuator, and a *store* is an integrating state.
"""

import math

from gateway.base.instants import format_duration
from gateway.control.description.pace import Pace
from gateway.control.design.roaming import may_leave_its_region
from gateway.control.schedule.grid import switched_periods
from gateway.control.schedule.stagewise import suits_stagewise_search
from gateway.model import Plant
from gateway.model.running import interchangeable_machines

_METHODS = {
    "sequential": "Each group of inputs is solved for in turn.",
    "sensitivity": "Each group of inputs solves its own quadratic program, until they agree.",
    "two_layer": "An upper layer plans for profit over the forecast, and a lower one follows it.",
}
"""What each method adds to the central LEMPC."""


def describe_method(plant: Plant) -> dict[str, str]:
    """Return a sentence or two under each of a few headings."""
    if not plant.file.has_model:
        return {"control": "None yet. It needs responses, from `lempc steptest` and `identify`."}
    pace = Pace.of(plant)
    return {
        "control": _control(plant, pace),
        "solver": _solver(plant),
        "horizon": _horizon(plant, pace),
        "forecast": _forecast(plant, pace),
    }


def _control(plant: Plant, pace: Pace) -> str:
    file = plant.file
    tracks = file.tracking or file.control.method == "sensitivity"
    aim = "It tracks setpoints" if tracks else "It seeks the most profit"
    if not plant.is_scheduled:
        region = "the file's region" if file.region else "a stability region"
        if may_leave_its_region(plant) and not pace.is_unstable:
            region += ", or beyond it if that pays"
        return f"{aim} inside {region}. A window gets a region of its own, or else a plan."
    causes = {
        "switched inputs": plant.inputs.steps,
        "rules": plant.rules,
        "a charge on its peak": plant.timing.charge,
        "dead time": plant.equations.taps,
        "responses": plant.equations.hidden,
        "a state that wears": plant.worn.any(),
        "a state that only grows": plant.counters.any(),
        "a state that its inputs move only at times": plant.dormant.any(),
    }
    why = " and ".join(cause for cause, has in causes.items() if has)
    region = "It keeps to a region too" if pace.is_unstable else "It needs no region"
    return f"{aim} by a schedule that spans its windows, since it has {why}. {region}."


def _solver(plant: Plant) -> str:
    control = plant.file.control
    if plant.inputs.steps:
        whole = format_duration(switched_periods(plant) * plant.period)
        if not suits_stagewise_search(plant):
            return (
                f"Mixed-integer programs, with whole steps for {whole} and duty cycles after that."
            )
        banks = [", ".join(group) for group in interchangeable_machines(plant)]
        alike = "".join(f" {names} are alike, so it decides how many run." for names in banks)
        return f"A search stage by stage, which decides {whole} and looks further.{alike}"
    if plant.is_scheduled:
        return "Quadratic programs, on a linearization where the plant is not linear."
    solver = "SQP, with Ipopt as its fallback." if control.solver == "sqp" else "Ipopt."
    return f"{solver} {_METHODS.get(control.method, '')}".strip()


def _horizon(plant: Plant, pace: Pace) -> str:
    control = plant.file.control
    stated = control.horizon * plant.period
    words = f"{format_duration(stated)}, in {control.horizon} period{'s' * (control.horizon > 1)}"
    if pace.horizon > stated and not plant.is_scheduled:
        words += f", drawn out to {format_duration(pace.horizon)}"
    if pace.is_unstable:
        return f"{words}. Left alone, the plant doubles a departure in {_about(pace.doubling)}."
    if pace.has_store:
        own = "The plant has a store, which never settles"
    else:
        own = f"The plant settles in {_about(pace.lags)}" if pace.lags else "The plant has no lag"
    if pace.memory <= pace.horizon:
        return f"{words}. {own}."
    if plant.is_scheduled:
        return f"{words}. {own}, so the schedule goes on past the horizon."
    is_priced = control.terminal_cost and not plant.file.tracking
    return f"{words}. {own}{', so its state at the end is priced' * is_priced}."


def _forecast(plant: Plant, pace: Pace) -> str:
    names = plant.disturbances.names
    if not names:
        return "There is nothing to forecast, since the plant has no disturbances."
    if not pace.sight:
        return "This method uses none. It takes the present disturbances to last."
    reach = f"about {format_duration(pace.sight)} ahead"
    if math.isinf(pace.sight):
        reach = "as far as the upper layer plans"
    words = [f"It is acted on {reach}."]
    if may_leave_its_region(plant) and not (plant.is_scheduled or pace.is_unstable):
        words.append("While it changes, the plant may leave its region and use all its room.")
    if patterned := [names[index] for index in plant.patterns]:
        words.append(f"It is laid over the pattern of {', '.join(patterned)}.")
    if others := [name for name in names if name not in patterned]:
        words.append(f"Without one, the present {', '.join(others)} will be taken to last.")
    return " ".join(words)


def _about(seconds: float) -> str:
    return f"about {format_duration(seconds)}"
