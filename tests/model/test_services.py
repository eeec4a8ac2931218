"""A plant file's services, their meters, and the working hours."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.base.errors import BadInputError
from gateway.model import Integrator, vector
from gateway.model.meter import Meter, MeterReading, Use, Worn, with_readings
from gateway.model.running import like_machines
from gateway.model.shifts import Shifts
from tests.support.plants import make
from tests.support.serviced import HOUR, TWINS, serviced_pumps

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture(scope="module")
def exchanger():
    return make("exchanger")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("on", "flwo", "service.cleaning.on: 'flwo' is no input or equipment. Did you mean 'flow'"),
        ("restores", {"foulin": 0}, "service.cleaning.restores.foulin: unknown name"),
        ("restores", {"fouling": 2}, "restores.fouling: 2 is outside the state's limits"),
        ("restores", None, "service.cleaning: nothing makes it due. Give every, restores or both"),
        ("every", 2000, "service.cleaning.every: should say what is counted"),
        ("every", {}, "service.cleaning.every: should say what is counted"),
        ("every", {"hours": 9}, "every.hours: unknown key. Did you mean 'run_hours'"),
        ("every", {"days": 0}, "every.days: should be greater than 0"),
        ("duration", None, "service.cleaning.duration: is missing"),
        ("cost", -1, "service.cleaning.cost: should be greater than or equal to 0"),
    ],
)
def test_a_mistake_in_a_service_is_named(key, value, message):
    with pytest.raises(BadInputError, match=message):
        make("exchanger", {f"service.cleaning.{key}": value})


def test_a_sensor_has_no_run_hours():
    calibration = {"on": "fouling", "duration": 60, "every": {"run_hours": 5}}
    with pytest.raises(BadInputError, match="fouling has no input whose read-back"):
        make("exchanger", {"service.calibration": calibration})


def test_a_service_is_booked_by_its_name_unless_that_is_its_machines(exchanger):
    assert exchanger.outage(" Cleaning", 0, 1).actuator == "flow for cleaning"
    assert exchanger.outage("flow", 0, 1).actuator == "flow"
    twins = make(TWINS)
    assert [twins.outage(name, 0, 1).actuator for name in ("a", "a for a")] == ["a", "a for a"]


def test_wear_is_restored_only_in_its_service_and_a_wrong_rate_adds_none_at_rest(exchanger):
    def after(flow, switch, mismatch):
        point = vector([0.2]), vector([flow]), vector([switch, mismatch])
        return Integrator(exchanger).advance(*point, 6 * HOUR).end[0]

    third_faster = 0.0005 / HOUR
    assert after(1, 0, third_faster) == pytest.approx(0.2 + 6 * 0.002)
    assert after(0, 0, third_faster) == pytest.approx(0.2)
    assert after(0, 1, third_faster) == pytest.approx(0, abs=2e-5)


def test_machines_are_alike_only_if_they_act_alike():
    assert like_machines(make(TWINS)) == [["a", "b"]]
    assert like_machines(make(TWINS, {"economics.profit": "-a - 1.1 * b"})) == [["a", "b"]]
    assert like_machines(make(TWINS, {"states.p.rate": "5 * a + 4 * b - p"})) == []
    assert like_machines(serviced_pumps()) == []


def counted_for_100_hours():
    return Meter(0, 100 * HOUR, Use(60, 10, 4), 8, is_dated=True, wear={"fouling": Worn(0.2, 1e-9)})


@pytest.mark.parametrize(
    ("reading", "use", "unknown", "since", "fouling"),
    [
        ({"time": 100, "days": 0}, (0, 0, 0), 0, 100, 0),
        ({"time": 75, "days": 0}, (15, 2.5, 1), 2, 75, 0.05),
        ({"time": 100, "run_hours": 500}, (500, 10, 4), 0, 0, 0.2),
        ({"time": 100, "starts": 3, "days": 2}, (60, 3, 4), 8, 52, 0.2),
        ({"time": -50, "days": 0}, (60, 10, 4), 8, 0, 0.2),
    ],
    ids=["done now", "done a while ago", "run hours", "starts and date", "an earlier service"],
)
def test_a_reading_sets_only_what_it_gives(exchanger, reading, use, unknown, since, fouling):
    given = MeterReading("cleaning", **reading | {"time": reading["time"] * HOUR})
    meters, _ = with_readings(exchanger, {"cleaning": counted_for_100_hours()}, [given], 100 * HOUR)
    meter = meters["cleaning"]
    assert (*meter.use, meter.unknown_hours) == pytest.approx((*use, unknown))
    assert (meter.since / HOUR, *meter.wear["fouling"]) == pytest.approx((since, fouling, 1e-9))


_AMOUNTS = st.none() | st.integers(0, 50)


@given(
    st.lists(st.tuples(st.integers(-20, 130), _AMOUNTS, _AMOUNTS), max_size=5), st.integers(0, 5)
)
def test_readings_count_once_however_often_they_are_offered(exchanger, rows, first):
    readings = [
        MeterReading("cleaning", hour * HOUR, run_hours=run_hours, days=days, id=number)
        for number, (hour, run_hours, days) in enumerate(rows, 1)
    ]
    start, now = {"cleaning": counted_for_100_hours()}, 110 * HOUR
    at_once, _ = with_readings(exchanger, start, readings, now)
    in_part, _ = with_readings(exchanger, start, readings[:first], now)
    assert with_readings(exchanger, in_part, readings, now)[0] == at_once
    assert with_readings(exchanger, at_once, readings, now) == (at_once, [])
    assert min(*at_once["cleaning"].use, at_once["cleaning"].unknown_hours) >= 0


@pytest.mark.parametrize(
    ("shifts", "start", "hours", "is_allowed"),
    [
        (["Mon-Fri 07:00-16:00"], "2027-03-26 10:00", 6, True),
        (["Mon-Fri 07:00-16:00"], "2027-03-26 10:01", 6, False),
        (["Mon-Fri 07:00-16:00"], "2027-03-27 10:00", 1, False),
        (["mon to fri 7 am to 4 pm"], "2027-03-29 07:00", 9, True),  # The clock has gone forward.
        (["Mon-Fri 07:00-16:00"], "2027-03-29 07:00", 30, True),
        (["Mon-Fri 07:00-16:00"], "2027-03-29 08:00", 30, False),
        (["Sun 22:00-06:00"], "2027-03-22 01:00", 5, True),
        (["06:00-14:00", "14:00-22:00"], "2027-03-27 12:00", 4, True),
        (["00:00-24:00"], "2027-03-27 23:00", 400, True),
    ],
)
def test_a_job_lies_within_working_hours_or_starts_with_them(shifts, start, hours, is_allowed):
    begin = datetime.fromisoformat(start).replace(tzinfo=BERLIN).timestamp()
    assert Shifts.of(shifts, BERLIN).allow(begin, begin + hours * HOUR) == is_allowed


@pytest.mark.parametrize("text", ["weekdays", "Mon-Fri 07:00", "Mo-Xy 7-16", "07:00-25:00"])
def test_a_bad_shift_is_refused(text):
    with pytest.raises(ValueError, match="is not a shift"):
        Shifts.of([text])
