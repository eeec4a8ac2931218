"""A wrong date, a postponed job, an order that the office closes, and a crew that needs longer."""

import sys
import time

import pytest

from gateway.base.errors import BadInputError
from gateway.maintenance.files.importing import import_windows
from gateway.maintenance.files.request import Choices
from tests.cycle.calendar.test_events import LENGTH, Job, iso, job
from tests.support.manual import blocks
from tests.support.plants import write_site
from tests.support.rig import Rig
from tests.support.sql import book, execute, statuses

__all__ = ["job"]
pytestmark = pytest.mark.long(only="postgresql")
LONG_AGO = 1_600_000_000
"""Before the rig's clock, and before the real one that stamps an edit by SQL."""


def under(**options):
    return pytest.mark.parametrize("job", [options], indirect=True, ids=[""])


@pytest.mark.long(but=["booked-running-"])
@under(hand_back="confirm")
@pytest.mark.parametrize("is_running", [True, False], ids=["running", "stopped"])
@pytest.mark.parametrize("how", ["booked", "moved", "reopened"])
def test_a_window_put_in_the_past_by_sql_is_done_and_isolates_nothing(job, how, is_running):
    past = f"starts_at = '{iso(LONG_AGO)}', ends_at = '{iso(LONG_AGO + 60)}'"
    if not is_running:
        job.station.stop()
    if how == "booked":
        job.sql("DELETE FROM maintenance_window")
        book(job.rig.site, "steam", LONG_AGO, LONG_AGO + 60)
    elif how == "moved":
        job.sql(f"UPDATE maintenance_window SET {past}")
    else:
        job.sql(f"UPDATE maintenance_window SET {past}, status = 'done'")
        job.sql("UPDATE maintenance_window SET status = 'planned'")
    if not is_running:
        job.station.start()
    assert len(job.steam_writes(4)) == 4
    [row] = job.listed()
    assert (row["status"], row.get("isolation")) == ("done", None)
    assert "Check its date" in row["reason"]


@under(hand_back="confirm")
def test_an_order_imported_into_the_past_is_done_with_a_warning(job):
    job.imports(job.start)
    [notice] = job.imports(LONG_AGO).notices
    assert "stored as done" in notice
    assert len(job.steam_writes(3)) == 3
    assert statuses(job.rig.site) == ["done"]


@pytest.mark.long(but=["import-"])
@under(hand_back="confirm")
@pytest.mark.parametrize("route", ["command", "import", "sql"])
def test_a_wrong_date_neither_closes_nor_frees_a_window_that_has_a_crew(job, route):
    job.imports(job.start)
    job.until("active")
    if route == "command":
        with job.rig.bookings() as bookings:
            bookings.move(1, bookings.moved(1, iso(LONG_AGO), None))
    elif route == "import":
        job.imports(LONG_AGO)
    else:
        past = f"starts_at = '{iso(LONG_AGO)}', ends_at = '{iso(LONG_AGO + 60)}'"
        job.sql(f"UPDATE maintenance_window SET {past}")
    assert job.steam_writes(LENGTH + 3) == []
    assert statuses(job.rig.site) != ["done"]


@pytest.mark.long
def test_the_command_warns_of_the_past_and_of_a_second_window_at_once(lempc):
    write_site(extra='[policy]\nhand_back = "confirm"')

    def add(start, end):
        return lempc("maintenance", "add", "site.toml", "pump", "--start", start, "--end", end)

    old = add(iso(LONG_AGO), "+1h")
    assert "isolates nothing" in old.err
    assert "safe" not in old.out.lower()
    assert lempc("maintenance", "list", "site.toml", "--json").json[0]["status"] == "done"
    assert "warning" not in add("+1h", "+1h").err
    assert "booked twice from" in add("+90min", "+1h").err
    begun = "--start", iso(round(time.time()) - 600), "--end", "+20min", "--force", "--json"
    [notice] = lempc("maintenance", "add", "site.toml", "pump", *begun).json["notices"]
    assert "has passed, so pump is taken out at once" in notice


@pytest.mark.long(but=["ics"])
@pytest.mark.parametrize("ending", ["csv", "ics"])
def test_an_export_still_means_its_window_after_that_was_moved(lempc, ending):
    write_site()

    def export(name):
        lempc("maintenance", "export", "site.toml", f"{name}.{ending}")

    def starts_after_importing(name):
        lempc("maintenance", "import", "site.toml", f"{name}.{ending}")
        listed = lempc("maintenance", "list", "site.toml", "--json").json
        return [row["starts_at"][:10] for row in listed]

    lempc("maintenance", "add", "site.toml", "pump", "--start", "2067-01-01T08:00", "--end", "+1h")
    export("first")
    lempc("maintenance", "move", "site.toml", 1, "--start", "2067-01-02T08:00")
    export("second")
    assert starts_after_importing("first") == ["2067-01-02"]
    assert starts_after_importing("second") == ["2067-01-02"]
    with open(f"second.{ending}", "r+", newline="") as file:
        text = file.read().replace("2067-01-02", "2067-01-03").replace("20670102", "20670103")
        file.seek(0)
        file.write(text)
    assert starts_after_importing("second") == ["2067-01-03"]


def test_an_import_warns_of_an_order_on_top_of_a_window(job):
    rows = f"actuator,start,end\nsteam,{iso(job.start + 5)},{iso(job.end + 5)}".encode()
    with job.rig.bookings() as bookings:
        choices = Choices.of(bookings, None, None)
        [notice] = import_windows(bookings, rows, "orders", choices, dry_run=True).notices
    assert "steam is booked twice" in notice
    assert "window 1" in notice


@under(hand_back="confirm", policy="sql_hand_back = false")
def test_the_manuals_triggers_book_and_close_and_never_hand_back(job, database_url):
    table, postgresql, sqlite, answer = blocks("docs/cmms.md", "sql")
    site = job.rig.site
    job.sql("DELETE FROM maintenance_window")
    triggers = sqlite if database_url.startswith("sqlite") else postgresql
    for statement in (table, *triggers.replace("\nCREATE", "\0CREATE").split("\0")):
        job.sql(statement.replace("reactor", "heaters"))
    order = f"'WO7', 'steam', '{iso(job.start + 99)}', '{iso(job.end + 99)}', 'APPR'"
    job.sql(f"INSERT INTO work_order VALUES ({order})")
    job.sql(f"UPDATE work_order SET starts = '{iso(job.start)}', ends = '{iso(job.end)}'")
    job.until("active")
    assert execute(site, answer.replace("reactor", "heaters"))[0][:2] == ("WO7", "safe")

    job.sql("UPDATE work_order SET status = 'COMP'")
    assert job.steam_writes(LENGTH + 3) == []
    [row] = job.listed()
    assert (row["status"], row["isolation"]["actuators"]) == ("done", ["steam"])
    with job.rig.bookings() as bookings:
        bookings.crew.complete(row["id"], bookings.now)
    assert job.steam_writes(3)


@pytest.mark.parametrize("status", ["done", "cancelled"])
@pytest.mark.parametrize("may_hand_back", ["true", "false"])
def test_whether_sql_hands_back_is_the_sites_choice(tmp_path, status, may_hand_back):
    with Rig(tmp_path, policy=f"sql_hand_back = {may_hand_back}") as rig:
        job = Job(rig).until("active")
        job.sql(f"UPDATE maintenance_window SET status = '{status}'")
        assert bool(job.steam_writes(3)) == (may_hand_back == "true")


@pytest.mark.long
@under(hand_back="confirm")
@pytest.mark.parametrize("later", [15, 60])
@pytest.mark.parametrize("status", ["ready", "active"])
def test_a_postponed_window_is_released_and_is_prepared_again_on_its_new_date(job, status, later):
    job.until(status)
    with job.rig.bookings("the supervisor") as bookings:
        with pytest.raises(BadInputError, match="has not been postponed"):
            bookings.crew.release(1, bookings.now)
        bookings.move(1, bookings.moved(1, iso(job.start + later), None))
        assert "release the window" in " ".join(bookings.crew.warning(bookings.now, 1))
    assert job.steam_writes(2) == []
    assert job.listed()[0]["is_postponed"]
    with job.rig.bookings("the supervisor") as bookings:
        assert bookings.crew.release(1, bookings.now) == ["steam"]
    assert job.steam_writes(2)[0] == pytest.approx(0, abs=1e-3)
    assert "isolation" not in job.listed()[0]
    assert not job.station.gateway.journal.has_cause("isolation 1")
    assert [each.who for each in job.audit() if each.action == "hand back"] == ["the supervisor"]

    job.rig.run(round(job.start + later - job.field.time) - 1)
    assert (statuses(job.rig.site), job.station.safe) == (["ready"], {"steam"})


def is_shown_safe(job):
    """In the database, and by the gateway's own word."""
    return [job.listed()[0]["safe_to_isolate"], job.station.safe == {"steam"}]


@pytest.mark.long
@pytest.mark.parametrize("status", ["ready", "active"])
def test_a_safe_extension_is_safe_to_isolate_throughout(job, status, database_url):
    job.until(status)
    with job.rig.bookings() as bookings:
        bookings.extend(1, bookings.extended(1, "+10s"))
    shown = [is_shown_safe(job)]
    for _ in range(2):
        job.field.advance(1.0)
        job.station.work()
        shown.append(is_shown_safe(job))
    for _ in range(3):
        job.rig.run()
        shown.append(is_shown_safe(job))
    assert shown == [[True, True]] * 6
    assert [notice.title for notice in job.station.notices] == ["steam is safe to isolate"]


def test_an_extension_that_no_one_has_judged_ends_the_clearance_at_once(job):
    job.until("active")
    job.sql(f"UPDATE maintenance_window SET ends_at = '{iso(job.end + 10)}'")
    for _ in range(2):
        job.field.advance(1.0)
        job.station.work()
        assert is_shown_safe(job) == [False, False]


def test_an_earlier_end_is_asked_about_on_a_terminal(lempc, monkeypatch):
    write_site()
    lempc("maintenance", "add", "site.toml", "pump", "--start", "2067-01-01T08:00", "--end", "+2h")
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    questions = []
    monkeypatch.setattr("typer.confirm", lambda question, **_: questions.append(question))
    shorten = "maintenance", "extend", "site.toml", 1, "--end", "2067-01-01T09:00"
    assert "Nothing was changed" in lempc(*shorten, status=1).err
    assert questions == ["That is 60 min before the present end of window 1. Shorten it?"]
    assert lempc(*shorten, "--yes").out.startswith("Shortened window 1")
