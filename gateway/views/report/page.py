"""The report, put together."""

import itertools
from datetime import datetime
from importlib import resources

import jinja2

from gateway.base.errors import BadInputError
from gateway.base.instants import format_local, from_seconds
from gateway.connections.site.site import Site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.history import History
from gateway.connections.store.predictions import predicted_costs
from gateway.connections.store.records import Cycle, Event
from gateway.connections.store.summaries import Summaries
from gateway.views.report import model_check
from gateway.views.report.accounts import WindowAccount, totals, window_accounts
from gateway.views.report.limits import broken_limits, stretches
from gateway.views.report.plots import trend_pictures

_POINTS = 700
_MOST_EVENTS = 200
_WINDOW_MARGIN = 0.15


def period_report(
    site: Site, database: Database, start: datetime | None, end: datetime | None
) -> str:
    """An end that is not given is that of the history."""
    recorded = History(database, site.plant.name).span()
    if recorded is None:
        raise BadInputError(
            f"Nothing is recorded for {site.plant.name} yet. Run the gateway first."
        )
    first = (start or recorded[0]).timestamp()
    last = end.timestamp() if end else recorded[1].timestamp() + site.plant.period
    if not first < last:
        raise BadInputError("The period ends before it starts. Check the start and the end.")
    return _page(site, database, site.plant.name, first, last)


def window_report(site: Site, database: Database, window_id: int) -> str:
    plant = site.plant
    outage = Calendar(database, plant).entry(window_id).window(plant).outage
    spans = {each.id: each.span for each in _windows(site, database, outage.start, outage.end)}
    first, last = spans.get(window_id, (outage.start, outage.end))
    margin = max(_WINDOW_MARGIN * (last - first), 3 * plant.period)
    title = f"{plant.name}: window {window_id}, {outage.actuator}"
    return _page(site, database, title, first - margin, last + margin)


def _page(site: Site, database: Database, title: str, start: float, end: float) -> str:
    plant, zone, history = site.plant, site.file.timezone, History(database, site.plant.name)

    def local(seconds: float) -> str:
        return format_local(from_seconds(seconds), zone)

    sums = totals(plant, history, start, end, zone)
    if not sums.cycles:
        raise BadInputError(
            f"No cycle is recorded from {local(start)} to {local(end)}. Choose a time that is past."
        )
    trend = Summaries(database, plant.name).trend(start, end, _POINTS)
    limited = stretches(plant, database, trend, start, end)
    windows = _windows(site, database, start, end)
    events = (
        e for e in history.read(Event, from_seconds(start), from_seconds(end)) if e.kind != "design"
    )
    listed = list(itertools.islice(events, _MOST_EVENTS))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {
        "local": local,
        "number": _number,
        "lasting": _lasting,
    }
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=title,
        plant=plant,
        zone=zone,
        start=start,
        end=end,
        totals=sums,
        # A plant that only has costs is read more easily without a minus before every figure.
        sign=-1 if all(day.earned <= 0 for day in sums.days.values()) and sums.earned else 1,
        recorded=sum(sums.seconds.values()),
        money=plant.file.economics.unit,
        broken=broken_limits(limited),
        windows=windows,
        accuracies=model_check.accuracies(plant, _last_cycles(history, start, end)),
        pictures=trend_pictures(
            plant, trend, [each.outage for each in windows], (start, end), zone, limited
        ),
        events=listed,
        more_events=sum(1 for _ in events),
    )


def _windows(site: Site, database: Database, start: float, end: float) -> list[WindowAccount]:
    plant = site.plant
    entries = Calendar(database, plant).entries()
    history = History(database, plant.name)
    return window_accounts(plant, history, entries, start, end, predicted_costs(database))


def _last_cycles(history: History, start: float, end: float) -> list[Cycle]:
    return history.last_cycles(model_check.CYCLES, from_seconds(start), from_seconds(end))


def _number(value: float | None) -> str:
    if value is None:
        return "\u2013"
    # Adding zero turns a negative zero into a plain one.
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.4g}"


def _lasting(seconds: float) -> str:
    unit, size = next(
        ((u, s) for u, s in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * s), ("s", 1)
    )
    return f"{seconds / size:.3g} {unit}"
