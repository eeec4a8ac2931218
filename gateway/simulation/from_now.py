"""What if: the closed loop from where the running gateway is, with and without some changes.

The *present course* has the gateway's last estimate, what is out of service, the limits in force,
the calendar and the forecast. The simulated plant is the model, with the mismatch that the gateway
has estimated. Nothing is written to the plant or to the database.

As in every simulation, time is counted from the start of the run.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gateway.base.errors import BadInputError
from gateway.base.event_log import silence_events
from gateway.base.instants import format_duration, format_instant, from_seconds
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.history import History, Stamped
from gateway.connections.store.records import Cycle
from gateway.connections.store.versions import Versions
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.verdicts.premises import Knowledge, Premises
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Limit, Limits, Outage, Plant, Situation, vector
from gateway.model.pattern import WEEK
from gateway.model.plant_file import Followed
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway
from gateway.simulation.simulate import Run, Scenario, refuse_unsafe
from gateway.views.limits_in_force import limits_in_force
from gateway.views.what_if import Course, Courses, Supposition
from plant_sim.link import InProcessLink
from plant_sim.process import Process
from plant_sim.script import Change, series_of

_FORESEEN = 2 * WEEK
"""The seconds beyond a run's end for which the forecast is written out. No plan looks further."""
_NOT_RELOADED = (
    "The plant file has been changed and not reloaded. Both courses use the one in force."
)


@dataclass(frozen=True, eq=False)
class Outset:
    """All that the present course starts from. Its times are counted from `time`."""

    site: Site
    time: float
    """The start, on the plant's clock."""
    present: Situation
    checkpoint: dict[str, Any] | None
    """The gateway's estimate, and what it has used of its budgets on averages."""
    windows: list[Outage]
    lost_sensors: frozenset[str]
    forecast: list[Change]
    premises: list[str]

    @property
    def limits(self) -> Limits:
        """The limits on top of the plant file's. A gateway idles its backups by itself."""
        idle = self.site.plant.idle_backups
        return tuple(each for each in self.present.limits if each not in idle)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The present course, and beside it the changed one. With no change they are one run."""

    outset: Outset
    present: Run
    changed: Run

    def summary(self) -> dict[str, Any]:
        """Return the changed run's summary, with the present course's within it."""
        present, changed = earned(self.present), earned(self.changed)
        return self.changed.summary() | {
            "start": format_instant(from_seconds(self.outset.time)),
            "premises": self.outset.premises,
            "earned": changed,
            "gain": changed - present,
            "present": self.present.summary() | {"earned": present},
        }


def earned(run: Run) -> float:
    """Return the money that a run made."""
    return run.mean_profit * sum(each.seconds for each in run.periods) / run.plant.time_unit


def read_outset(site: Site, duration: float) -> Outset:
    """Gather what the gateway last knew, from the same premises that a verdict has."""
    with Database(site) as database:
        last = History(database, site.plant.name).latest()
        on_disk = site.plant
        site = _as_it_is_run(site, database, last)
        plant = site.plant
        bookings = Bookings(site, database)
        bookings.check_forecast()
        premises = bookings.premises(bookings.booked())
        judgements = bookings.calendar.judgements()
        leads = {
            window.outage: judgements[window.id].lead_time
            for window in bookings.calendar.open_windows()
            if window.id in judgements
        }
    if premises.knowledge is Knowledge.ASSUMED or not (last and isinstance(last.record, Cycle)):
        raise BadInputError(
            f"No gateway has recorded {plant.name} with this plant file, so there is no present "
            "to start from. Run the gateway first, or simulate the plant file."
        )
    present = premises.present
    is_running = premises.knowledge is Knowledge.MEASURED
    start = last.record.time.timestamp() if is_running else present.time
    return Outset(
        site,
        start,
        present,
        _shifted_checkpoint(last.record.checkpoint, -start),
        _windows_in_reach(plant, premises, leads, start, duration),
        premises.lost_sensors,
        _foreseen(plant, present, start, duration + _FORESEEN),
        _assumptions(premises) + ([] if plant is on_disk else [_NOT_RELOADED]),
    )


def compare(
    outset: Outset,
    scenario: Scenario,
    limits: Limits = (),
    parameters: Mapping[str, float] | None = None,
    on_cycle: Callable[[float], None] | None = None,
) -> Comparison:
    """Run the present course, and the one with the scenario's events, new limits and parameters.

    `on_cycle` is told the share of the work that is done. Raises `UnsafeError` if a window of the
    scenario's own is not safe, unless that is forced.
    """
    # The alarms of these runs would read as news of the plant.
    silence_events()
    plant = outset.site.plant
    tell = on_cycle or (lambda share: None)
    changed_plant = _widened(plant.with_parameters(parameters) if parameters else plant, limits)
    in_force = _replaced(changed_plant, outset.limits, limits)
    changed = _run(outset, changed_plant, in_force, scenario, lambda share: tell(share / 2))
    events = scenario.outages, scenario.failures, scenario.changes, scenario.faults
    if not (any(events) or limits or parameters or scenario.true_parameters):
        return Comparison(outset, changed, changed)
    as_it_is = Scenario(scenario.duration, noise_seed=scenario.noise_seed)
    present = _run(outset, plant, outset.limits, as_it_is, lambda share: tell((1 + share) / 2))
    return Comparison(outset, present, changed)


def courses(site: Site, supposition: Supposition) -> Courses:
    """Answer the console. It shows what an unsafe window would lead to, and does not refuse it."""
    outset = read_outset(site, supposition.duration)
    scenario = Scenario(
        supposition.duration,
        outages=[_shifted(each, -outset.time) for each in supposition.outages],
        changes=[
            Change(name, max(time - outset.time, 0.0), value)
            for name, time, value in supposition.changes
        ],
        force=True,
    )
    found = compare(outset, scenario, supposition.limits, supposition.parameters)
    both = (_course(run, outset.time) for run in (found.present, found.changed))
    return Courses(outset.time, outset.premises, *both)


# The present, on the clock of a run


def _as_it_is_run(site: Site, database: Database, last: Stamped | None) -> Site:
    """Return the site with the version of its plant file that the last cycle ran on."""
    version = last.record.version if last and isinstance(last.record, Cycle) else None
    if version is None or version == site.plant.version:
        return site
    stored = Versions(database, site.plant.name).find(version)
    return replace(site, plant=stored.plant()) if stored else site


def _shifted(outage: Outage, seconds: float) -> Outage:
    return Outage(outage.actuator, outage.start + seconds, outage.end + seconds)


def _shifted_checkpoint(checkpoint: dict[str, Any], seconds: float) -> dict[str, Any]:
    times = {key: checkpoint[key] for key in ("time", "averaging_origin")}
    return checkpoint | {key: time + seconds for key, time in times.items() if time is not None}


def _windows_in_reach(
    plant: Plant,
    premises: Premises,
    leads: Mapping[Outage, float | None],
    start: float,
    duration: float,
) -> list[Outage]:
    """Return the windows whose preparation begins within the run, or within its last horizon.

    Judging a whole year's calendar would take long, and change nothing. A window with no verdict
    yet is taken to need no longer than the run for its preparation.
    """
    reach = start + duration + plant.file.control.horizon * plant.period
    taken = {each.actuator: each.start for each in premises.present.under_way}
    windows = []
    for window in premises.booked:
        lead = leads.get(window)
        if window.end <= start or window.start - (duration if lead is None else lead) > reach:
            continue
        # A crew may have the actuator before the window's start.
        acting = plant.equipment.acting(window.actuator)
        is_taken = any(taken.get(name) == window.start for name in acting)
        begins = min(window.start, start) if is_taken else window.start
        windows.append(_shifted(replace(window, start=begins), -start))
    return windows


def _foreseen(plant: Plant, present: Situation, start: float, seconds: float) -> list[Change]:
    """Write the forecast out as changes, with the patterns on the site's own clock."""
    if (forecast := present.forecast) is None:
        return []
    times = vector([start, *forecast.changes_within(start, start + seconds), start + seconds])
    rows = forecast.expected(start, present.disturbances, times)
    return [
        Change(name, float(time - start), float(value))
        for index, name in enumerate(plant.disturbances.names)
        if forecast.covered[index]
        for time, value in zip(times, rows[:, index], strict=True)
    ]


def _assumptions(premises: Premises) -> list[str]:
    said = []
    if premises.knowledge is Knowledge.RECORDED:
        age = format_duration(abs(premises.age))
        said.append(f"No gateway is running, so the state is the one recorded {age} ago.")
    elif not premises.is_controlled:
        said.append("No gateway is in control now. Both courses suppose that one is.")
    if premises.has_other_model:
        said.append("The running gateway has another plant file. Both courses use this one.")
    for name in sorted(premises.present.failed | premises.lost_sensors):
        said.append(f"{name} is out with no end booked, so it stays out.")
    if premises.outlook.warning:
        said.append(premises.outlook.warning)
    return said


# The changes


def _widened(plant: Plant, limits: Limits) -> Plant:
    """Return the plant with room in its file for any of the limits that is wider than that."""
    file = plant.file
    for limit in limits:
        plant.narrowing(limit.name, None, None)  # An unknown name gets its own error.
        table = next(t for t in ("states", "outputs", "inputs") if limit.name in getattr(file, t))
        specs = getattr(file, table)
        spec = specs[limit.name]
        wider = {"min": limit.lower} if -math.inf < limit.lower < spec.min else {}
        wider |= {"max": limit.upper} if spec.max < limit.upper < math.inf else {}
        for followed in (getattr(spec, key) for key in wider):
            if isinstance(followed, Followed):
                raise BadInputError(
                    f"That limit of {limit.name} is the disturbance {followed.name}. Change that."
                )
        if wider:
            specs = specs | {limit.name: spec.model_copy(update=wider)}
            file = file.model_copy(update={table: specs})
    return plant if file is plant.file else Plant(file)


def _replaced(plant: Plant, in_force: Limits, limits: Limits) -> Limits:
    """Return the limits in force, with each side that `limits` gives in the place of theirs."""
    for new in limits:
        lifted: dict[str, Any] = {"lower": -math.inf} if math.isfinite(new.lower) else {}
        lifted |= {"upper": math.inf} if math.isfinite(new.upper) else {}
        kept = [replace(e, **lifted, is_off=False) if e.name == new.name else e for e in in_force]
        _check_order(plant, tuple(kept), new)
        in_force = (*kept, new)
    return in_force


def _check_order(plant: Plant, others: Limits, new: Limit) -> None:
    narrowed = plant.narrowed(others)
    group = narrowed.inputs if new.name in plant.inputs.names else narrowed.states
    index = group.names.index(new.name)
    low, high = max(new.lower, group.lower[index]), min(new.upper, group.upper[index])
    if not low < high:
        raise BadInputError(
            f"{new.name} would have a low limit of {low:g} and a high one of {high:g}. "
            "The low one must be below the high one."
        )


def _laid_over(forecast: Sequence[Change], changes: Sequence[Change], end: float) -> list[Change]:
    """Return the forecast with each changed disturbance kept at its last new value until `end`."""
    in_order = sorted(changes, key=lambda each: each.time)
    first = {each.name: each.time for each in reversed(in_order)}
    last = {each.name: replace(each, time=max(end, each.time)) for each in in_order}
    kept = [each for each in forecast if each.time < first.get(each.name, math.inf)]
    return [*kept, *in_order, *last.values()]


# The runs


def _run(
    outset: Outset, plant: Plant, limits: Limits, scenario: Scenario, tell: Callable[[float], None]
) -> Run:
    """Run the gateway's cycle from the outset. It foresees every change of a disturbance."""
    booked = list(dict.fromkeys([*outset.windows, *scenario.outages]))
    changes = _laid_over(outset.forecast, scenario.changes, scenario.duration + _FORESEEN)
    lost = sorted(outset.present.failed | outset.lost_sensors)
    failures = [*scenario.failures, *(Outage(name, 0.0, math.inf) for name in lost)]
    process = _process_at(_true_plant(plant, scenario), outset.present, scenario.noise_seed)
    link = InProcessLink(process, [*booked, *failures], changes, faults=scenario.faults)
    store = MemoryStore(booked)
    store.limits = limits
    store.checkpoint = outset.checkpoint
    store.latest = plant.forecast(series_of(plant, changes))
    offline = OfflineGateway(plant, link, store, dispensable=outset.site.dispensable)
    verdicts: list[Verdict] = []

    def after(cycle: Cycle) -> None:
        if len(store.cycles) == 1:
            verdicts.extend(filter(None, map(offline.verdicts.verdict, booked)))
            # A window that is at risk in the calendar is a fact, and is not refused.
            asked = [each for each in verdicts if each.outage.booking in scenario.outages]
            refuse_unsafe([] if scenario.force else asked)
        tell(cycle.time.timestamp() / scenario.duration)

    offline.run(scenario.duration, after)
    whole = replace(scenario, outages=booked, changes=changes)
    prices = offline.gateway.snapshot().prices
    return Run(
        plant.narrowed(limits),
        whole,
        link.periods,
        store.cycles,
        store.events,
        verdicts,
        None,
        prices,
    )


def _true_plant(plant: Plant, scenario: Scenario) -> Plant:
    """Return the simulated plant's equations, which are the model's unless the scenario differs."""
    return plant.with_parameters(scenario.true_parameters) if scenario.true_parameters else plant


def _process_at(plant: Plant, present: Situation, noise_seed: int | None) -> Process:
    """Return the simulated plant as the real one is now. What has failed stays where it is."""
    as_now = copy.copy(plant)
    as_now.states = replace(plant.states, initial=present.state)
    as_now.inputs = replace(plant.inputs, initial=present.positions)
    as_now.nominal = present.disturbances
    process = Process(as_now, noise_seed)
    process.past = present.past or process.past
    has_failed = np.isin(plant.inputs.names, list(present.failed))
    process.imposed[has_failed] = present.positions[has_failed]
    return process


def _course(run: Run, start: float) -> Course:
    cycles = run.true_cycles()
    rows = [each.measurements | each.actual | {"profit": each.profit} for each in cycles]
    limits = [limits_in_force(run.plant, (), each.measurements) for each in cycles]
    return Course(
        summary=run.summary(),
        earned=earned(run),
        times=[start + each.time.timestamp() for each in cycles],
        values={name: [row.get(name) for row in rows] for name in rows[0]},
        limits={name: [each[name] for each in limits] for name in limits[0]},
    )
