import re
from dataclasses import replace
from pathlib import Path

import pytest

from gateway.base.instants import from_seconds
from gateway.connections.site.site import load_site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.records import Event, Judgement, Status
from gateway.connections.store.versions import Version, Versions
from gateway.model import Outage
from tests.support.history import ORIGIN, cycle, record
from tests.support.plants import make, write_site
from tests.support.runs import run_of, travels


def quarters(start, end, **facts):
    return [cycle(quarter / 4, **facts) for quarter in range(4 * start, 4 * end)]


def test_the_sums_of_a_known_history(lempc):
    site = write_site()
    assert "Nothing is recorded" in lempc("report", site.path, status=2).err
    expected = {"window": 1, "start": ORIGIN + 30, "status": "preparing", "lead_time": 10}
    expected |= {"normal_profit": 6, "expected_cost": 123}
    with Database(site) as database:
        outage = Outage("pump", ORIGIN + 30, ORIGIN + 50)
        Calendar(database, site.plant).add(outage, "<script>x</script>", Status.DONE)
        record(
            database,
            [
                *quarters(0, 20, profit=6),
                *quarters(5, 15, profit=1000, authority="shadow"),
                *quarters(20, 30, profit=5, mode="transition"),
                *quarters(30, 50, profit=2, out=["pump"]),
                *quarters(50, 55, profit=4, mode="transition", level=10.5),
                *quarters(55, 60, profit=6),
                *quarters(80, 100, profit=1, authority="shed"),
                Event("tank", from_seconds(ORIGIN + 20), "info", "window", "", details=expected),
            ],
        )
    lempc("report", site.path)
    page = Path("report.html").read_text("utf-8")
    text = " ".join(re.sub(r"<[^>]*>", " ", page).split())
    assert f"Earned {120 + 50 + 40 + 20 + 30 + 20} " in text
    assert "Time in control 60.0% shadow 0 s, shed 20 s, not recorded 20 s" in text
    assert (
        f"done 123 {10 * 1 + 20 * 4 + 5 * 2} against the best steady operation &lt;script" in text
    )
    assert "level rose to 10.5 m" in text
    assert page.count("<img") == 7
    assert not re.search(r'(src|href)="(?!data:)', page)


def text_of_report(lempc, site, cycles):
    with Database(site) as database:
        record(database, cycles)
    lempc("report", site.path)
    return " ".join(re.sub(r"<[^>]*>", " ", Path("report.html").read_text("utf-8")).split())


@pytest.mark.parametrize(
    ("command", "read_back", "expected"),
    [
        (1.0, {"pump": 2.0}, "Limits Broken pump rose to 2"),
        (2.0, {"pump": 1.0}, "Limits All kept"),
        (2.0, None, "Limits Broken pump rose to 2"),
    ],
    ids=["stuck beyond it", "stuck within it", "no read-back"],
)
def test_an_operators_limit_on_an_input_is_judged_by_its_read_back(
    lempc, command, read_back, expected
):
    briefing = {"seen": {"steady": 0.0, "limits": [{"name": "pump", "upper": 1.5}]}}
    inputs = {"pump": command, "valve": 2.0}
    cycles = [
        replace(each, inputs=inputs, positions=read_back, briefing=briefing)
        for each in quarters(0, 2)
    ]
    assert expected in text_of_report(lempc, write_site(), cycles)


@pytest.mark.long
@pytest.mark.parametrize(("then", "level", "shown"), [(12, 11, "All kept"), (8, 9, "Broken")])
def test_a_cycle_is_judged_by_the_plant_file_that_it_ran_on(lempc, then, level, shown):
    site = write_site()
    older = Version.of(make("tank", {"states.level.max": then}), "engineer")
    with Database(site) as database:
        Versions(database, "tank").add(older)
    cycles = [replace(each, version=older.version) for each in quarters(0, 2, level=level)]
    assert f"Limits {shown}" in text_of_report(lempc, site, cycles)


def test_what_was_gained_over_shadow_leaves_out_the_windows(lempc):
    cycles = [
        *quarters(0, 20, profit=4, authority="shadow"),
        *quarters(20, 50, profit=6),
        *quarters(50, 60, profit=1, out=["pump"]),
    ]
    assert "Gained over shadow 60 6 against 4" in text_of_report(lempc, write_site(), cycles)


@pytest.mark.long
def test_a_wrong_equation_is_shown_in_its_own_measurement_and_wear_in_its_actuator(lempc):
    true = make("tank", {"states.outlet.rate": "0.8 * level - outlet"})
    run = run_of(true, 20)
    text = text_of_report(lempc, write_site(), run.cycles)
    assert re.search(r"level good .* outlet poor", text)
    assert re.search(rf"pump \S+ \d+ {travels(run)[0]:.1f} ", text)


HOUR = 3600
HOURLY = {"period = 0.25": "period = 3600", "/ 2": "/ 7200", '"level - outlet"': '"-outlet / 7200"'}


def hourly_site(extra=""):
    write_site(extra=extra)
    text = Path("plant.toml").read_text()
    for old, new in HOURLY.items():
        text = text.replace(old, new)
    Path("plant.toml").write_text(f'time_unit = "h"\n{text}')
    return load_site("site.toml", tags_needed=False)


def test_costs_are_summed_by_the_local_day_with_run_hours_and_starts(lempc):
    # The origin is 20:00 UTC, which is 01:30 here. So midnight falls in the middle of a cycle.
    site = hourly_site('timezone = "Asia/Kolkata"')
    cycles = [
        replace(cycle(hour * HOUR, profit=-2), inputs={"pump": 3.0 * (hour % 8 < 2), "valve": 2.0})
        for hour in range(30)
    ]
    text = text_of_report(lempc, site, cycles)
    assert "Cost 60 a mean of 2 per h" in text
    assert "Wed 2023-11-15 45 22.5 22.5 Thu 2023-11-16 15 7.5 7.5" in text
    assert re.search(r"pump 8 3 \S+ \d+ valve 30 0 ", text)


@pytest.mark.long
def test_each_window_has_its_costs_or_says_why_not(lempc):
    """Under a tariff the plant earns 9 an hour from 08:00 on the record's clock, and else 1."""
    site = hourly_site()
    briefing = {"seen": {"steady": 0.0, "forecast_times": [0.0]}}

    def hour_of(hour):
        is_out = 34 <= hour < 36
        profit = 4 if is_out else 9 if hour % 24 >= 8 else 1
        made = cycle(hour * HOUR, profit=profit, out=["pump"] * is_out)
        return replace(made, briefing=briefing)

    def told(status, cost):
        details = {"window": 1, "start": ORIGIN + 34 * HOUR, "status": status, "lead_time": 0}
        details |= {"normal_profit": 5, "expected_cost": cost}
        return Event("tank", from_seconds(ORIGIN + 33 * HOUR), "info", "x", "", details=details)

    with Database(site) as database:
        calendar = Calendar(database, site.plant)
        for start, end, status, judgement in (
            (34, 36, Status.DONE, None),
            (41, 43, Status.DONE, None),
            (46, 50, Status.ACTIVE, Judgement("safe", "", 77)),
        ):
            outage = Outage("pump", ORIGIN + start * HOUR, ORIGIN + end * HOUR)
            calendar.add(outage, "", status, judgement=judgement)
    records = [hour_of(hour) for hour in range(48) if not 40 <= hour < 45]
    text = text_of_report(lempc, site, [*records, told("at_risk", None), told("ready", 11)])
    assert f"done 11 {2 * (9 - 4)} against the same hours 1 day before" in text
    assert "done none made not known not recorded" in text
    assert "active 77 not known not over yet" in text
