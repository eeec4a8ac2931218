"""Exports from SAP PM and Maximo, on a site in Berlin, which is an hour ahead in mid-March."""

from pathlib import Path

import pytest

from gateway.base.errors import BadInputError
from tests.support.calendar_files import BEFORE_THE_ORDERS, ORDERS

MORNING = [("steam", "2067-03-15 06:00", "2067-03-16 10:00")]
SPLIT = "steam;15.03.2067;07:00:00;16.03.2067;11:00:00"
WHOLE = "steam;2067-03-15 07:00;2067-03-16 11:00"
TIMES = "actuator", "starts_at", "ends_at"


@pytest.fixture
def plant():
    return (ORDERS / "heaters.toml").read_text()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "sap.csv",
            [
                ("steam", "2027-03-15 06:00", "2027-03-15 10:00", "Repack valve", "planned"),
                ("electric", "2027-03-16 19:00", "2027-03-16 23:00", "Check element", "planned"),
            ],
        ),
        (
            "maximo.csv",
            [
                ("steam", "2027-03-15 06:00", "2027-03-15 10:00", "Repack valve", "planned"),
                ("steam", "2027-03-17 06:00", "2027-03-17 10:00", "Done early", "done"),
                ("electric", "2027-03-18 06:00", "2027-03-18 10:00", "Closed", "done"),
            ],
        ),
        (
            "sap_half_renamed.csv",
            [("steam", "2027-03-15 06:00", "2027-03-16 10:00", "", "planned")],
        ),
    ],
)
def test_stock_exports(planner, name, expected):
    planner.imports((ORDERS / name).read_bytes(), now=BEFORE_THE_ORDERS)
    assert planner.rows(*TIMES, "note", "status") == expected
    assert not any("unknown" in notice for notice in planner.outcome.notices)


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("Equipment;Eckstarttermin;Eckstartzeit;Eckendtermin;Eckendzeit", SPLIT),
        ("Techn. Platz;Eckstartermin;Eckstart (Uhrzeit);Eckende;Eckende (Uhrzeit)", SPLIT),
        ("Equipment;Früh. Start;Früheste Startzeit;Frühestes Ende;Früh. Endzeit", SPLIT),
        ("Functional Loc.;Earl.start date;Earl.start time;EarliestEndDate;Earl.finish time", SPLIT),
        ("Equipment;Earl. start;Earl. start;Earl. finish;Earl. finish", SPLIT),
        ("Equipment;Sched. start;SchedStartTime;Sched. finish;Sched.fin.time", SPLIT),
        ("Equipment;Eckstart;Uhrzeit Eckstart;Eckende;Uhrzeit Eckende", SPLIT),
        ("ASSETNUM;SCHEDSTART;SCHEDFINISH;STATUSDATE", f"{WHOLE};2067-01-01"),
        ("Equipment;Start date;Time;End date;Time", SPLIT),
        ("Equipment;Start date;Basic start time;Basic fin. date;End time", SPLIT),
        ("EQUNR;GSTRP;GSUZP;GLTRP;GLUZP", "steam;20670315;070000;20670316;110000"),
        ("tag;start date;start time;end date;end time", "steam;61071;0,291667;61072;1100"),
        (
            "Description;Description;Functional Loc.;Bas. start date;Start time;Basic fin. date;"
            "Finish time;Actual start;Actual start time;Equipment",
            f"Repack;Valve;{SPLIT};01.03.2067;05:00:00;10004711",
        ),
        (
            "Equipment;Earl.start date;Earl.start time;Normal duration;Norm.duratn un.",
            "steam;15.03.2067;07:00:00;1680;MIN",
        ),
        ("Asset;Scheduled Start;Scheduled Finish;Target Start;Target Finish", f"{WHOLE};1.1.68;"),
        ("LOCATION;TARGSTARTDATE;TARGCOMPDATE;SCHEDSTART;SCHEDFINISH", f"{WHOLE};;"),
        ("ASSETNUM;SCHEDSTART;SCHEDFINISH;ESTDUR", "steam;3/15/67 7:00 AM;;28.0"),
    ],
    ids=range(17),
)
def test_titles_as_the_systems_spell_them(planner, titles, row):
    planner.imports(f"{titles}\n{row}")
    assert planner.rows(*TIMES) == MORNING


@pytest.mark.parametrize(
    ("titles", "row", "cause", "columns"),
    [
        ("Equipment;Wann;End", WHOLE, "line 1.*no column start.*--column start=", ["start=wann"]),
        ("Equipment;Start;Fertig", WHOLE, "no column end or duration.*Fertig", ["end=Fertig"]),
        ("Was;A;B", WHOLE, "actuator, and none for start", ["actuator=Was", "start=A", "end=B"]),
        (
            "Equipment;Actual start;Actual finish",
            WHOLE,
            "no column start",
            ["start=Actual start", "end=Actual finish"],
        ),
        (
            "Equipment;Start date;Ab;End date;Schluss",
            SPLIT,
            "'Ab' looks like part of a time.*start_time=Ab",
            ["start_time=Ab", "end time=Schluss"],
        ),
        (
            "Equipment;Start date;Actual start time;End date;Requested end time",
            SPLIT,
            "'Actual start time' looks like part of a time",
            ["start_time=Actual start time", "end_time=Requested end time"],
        ),
        (
            "Equipment;Start date;Start time;Fertig;End time",
            SPLIT,
            "'Fertig' looks like part of a time",
            ["end_date=Fertig"],
        ),
        (
            "Equipment;Tag A;Basic start time;Tag B;Basic finish time",
            SPLIT,
            "line 2: start: has no date",
            ["start=Tag A", "end=Tag B"],
        ),
    ],
    ids=range(8),
)
def test_what_is_missing_is_named_and_can_be_pointed_out(planner, titles, row, cause, columns):
    with pytest.raises(BadInputError, match=cause):
        planner.imports(f"{titles}\n{row}")
    planner.imports(f"{titles}\n{row}", column=columns)
    assert planner.rows(*TIMES) == MORNING


def test_naming_a_start_takes_its_own_time_and_end(planner):
    titles = "Equipment;Sched. start;Sched. start time;Sched. finish;Sched. finish time;"
    content = (
        f"{titles}Bas. start date;Basic start time;Basic fin. date\n{SPLIT};1.1.68;8:00;2.1.68"
    )
    planner.imports(content, column=["start=Sched. start"])
    assert planner.rows(*TIMES) == MORNING


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        (f"tag;start;end\n{WHOLE}", ["start=Begin"], "no column 'Begin' to read as start"),
        (f"tag;start;end\n{WHOLE}", ["strat=start"], "--column: .*Did you mean 'start'"),
        (f"tag;start;end\n{WHOLE}", ["start"], "ROLE=TITLE"),
        ("tag;start date;start time;hours\nsteam;15.03.2067;seven;1", [], "line 2: start: 'seven'"),
        ("tag;start;start time;hours\nsteam;15.03.2067 06:00;07:00;1", [], "disagree"),
        ("<html><table><tr><td>Asset</td>", [], "is a web page"),
    ],
    ids=range(6),
)
def test_refusals(planner, content, columns, cause):
    with pytest.raises(BadInputError, match=cause):
        planner.imports(content, column=columns)


def test_a_column_can_be_declared_absent(planner):
    content = "tag;start date;end date;Shift\nsteam;15.03.2067;16.03.2067;06:00"
    planner.imports(content, column=["start_time=", "end_time="])
    assert planner.rows(*TIMES) == [("steam", "2067-03-14 23:00", "2067-03-15 23:00")]


@pytest.mark.parametrize("clock", ["", "00:00:00"])
def test_saps_finish_date_is_the_last_day_of_work(planner, clock):
    titles = "Equipment;Bas. start date;Basic start time;Basic fin. date;Basic finish time"
    planner.imports(f"{titles}\nsteam;15.03.2067;{clock};15.03.2067;{clock}")
    assert planner.rows(*TIMES) == [("steam", "2067-03-14 23:00", "2067-03-15 23:00")]


@pytest.mark.parametrize(
    ("statuses", "expected", "warned"),
    [
        (["CAN", "DLFL", "TECO NCMP", "REL  TECO DLFL", "FREI LÖVM"], "cancelled", False),
        (["COMP", "close", "REL CNF TECO", "CLSD CNF PRC", "TABG RÜCK ABRV"], "done", False),
        (["WAPPR", "INPRG", "REL  PCNF NMAT", "EROF VOKL", "In Progress", ""], "planned", False),
        (["WPARTS", "not completed", "not teco", "REL XYZ"], "planned", True),
    ],
)
def test_an_orders_status_closes_its_window(planner, statuses, expected, warned):
    def export(statuses):
        rows = (f"700{n};steam;2067-03-1{n};2;{each}" for n, each in enumerate(statuses))
        return "\n".join(["Order;Equipment;Start;Hours;System status", *rows])

    planner.imports(export(["APPR"] * len(statuses)))
    planner.imports(export(statuses))
    assert planner.rows("status") == [(expected,)] * len(statuses)
    warnings = [notice for notice in planner.outcome.notices if "is unknown" in notice]
    assert len(warnings) == warned * len(statuses)


def test_an_order_is_known_again_by_its_number(planner):
    def export(*rows):
        return "\n".join(["WONUM,ASSETNUM,SCHEDSTART,ESTDUR,STATUS", *rows])

    twin, waiting = "2,steam,2067-03-15,1,APPR", "3,electric,,,WSCH"
    planner.imports(export("1,steam,2067-03-15,1,APPR", twin, waiting))
    assert "line 4 is left out: the order has no dates yet" in str(planner.outcome.notices)
    assert planner.imports(export("1,steam,2067-03-17,1,APPR", twin)) == ["added", "moved"]
    assert planner.imports(export("1,steam,,,CAN")) == ["closed"]
    assert planner.rows("starts_at", "status") == [
        ("2067-03-14 23:00", "planned"),
        ("2067-03-16 23:00", "cancelled"),
    ]


def test_a_running_number_is_no_order(planner):
    for day in (15, 16):
        assert planner.imports(f"Order,tag,start,hours\n1,steam,2067-03-{day},1") == ["added"]


def test_the_command_takes_columns(planner, lempc):
    Path("f.csv").write_text(f"Was;A;B\n{WHOLE}")
    options = "--column", "actuator=Was", "--column", "start=A", "--column", "end=B"
    lempc("maintenance", "import", "site.toml", "f.csv", "--judge", 0, *options)
    assert planner.rows(*TIMES) == MORNING
