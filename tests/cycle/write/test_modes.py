"""Who has a loop: the gateway, the operator, the watchdog or a crew."""

from unittest import mock

import pytest

from gateway.connections.store.database import DatabaseError
from tests.support.modal_field import AUTO, MAN, RCAS, ModalRig
from tests.support.sql import book

pytestmark = pytest.mark.long


@pytest.fixture
def rig():
    with ModalRig(".", "confirm") as rig:
        yield rig


def in_control(rig):
    station = rig.stations[0]
    station.start()
    rig.run(3)
    assert (station.gateway.handshake.authority, rig.field.denied) == ("control", set())
    rig.field.commands.clear()
    return station


def requests(rig):
    return [value for _, tag, value in rig.field.commands if tag == "TARGET"]


def test_shadow_advises_on_local_loops_and_a_switch_takes_and_releases_them(rig):
    station, field = rig.stations[0], rig.field
    field.denied.add("electric")
    station.start(control=False)
    rig.run(3)
    assert (field.commands, field.heartbeat, station.alarms) == ([], 0, {})
    assert station.gateway.snapshot().cycle.moves["steam"] > 0.55

    field.denied.remove("electric")
    station.switch(control=True)
    rig.run(3)
    assert field.commands[:2] == [("steam", "tracking", 0.5), ("steam", "TARGET", RCAS)]
    assert field.bumps == [0]

    field.commands.clear()
    station.switch(control=False)
    rig.run(3)
    assert field.commands == [("steam", "TARGET", AUTO)]
    assert not {"actuator steam", "loop steam"} & station.alarms.keys()


def test_a_loop_that_the_operator_has_taken_is_theirs_until_they_give_it_back(rig):
    station, field = in_control(rig), rig.field
    field.select(AUTO)
    field.positions["steam"] = 0.4
    rig.run(8)
    assert "The operator has taken steam" in station.alarms["loop steam"]
    assert "actuator steam" not in station.alarms

    station.work()
    station.stop()
    station.start()
    field.is_reachable = False
    rig.run(7)
    field.is_reachable = True
    rig.run(12)
    assert (requests(rig), field.denied) == ([], {"steam"})

    field.select(RCAS)
    rig.run(6)
    assert field.bumps == [0, 0]
    assert field.positions["steam"] > 0.45
    assert "loop steam" not in station.gateway.journal.standing


@pytest.mark.parametrize("lapse", ["link", "stall"])
@pytest.mark.parametrize(("mode", "asked"), [(None, [RCAS]), (MAN, [])])
def test_a_loop_that_the_watchdog_shed_is_asked_for_unless_someone_chose_its_mode(
    rig, lapse, mode, asked
):
    in_control(rig)
    field = rig.field
    field.is_reachable = False
    for _ in range(7):
        rig.run() if lapse == "link" else field.advance(1.0)
    assert field.denied == {"steam"}
    if mode is not None:
        field.select(mode)
    field.is_reachable = True
    rig.run(12)
    assert requests(rig) == asked
    assert field.denied == (set() if asked else {"steam"})


def test_a_mode_that_is_not_granted_is_given_up_with_an_alarm(rig):
    station = rig.stations[0]
    rig.field.grants = False
    station.start()
    rig.run(4)
    assert station.gateway.handshake.announcement.startswith("Asking the DCS")
    assert rig.field.heartbeat == 4
    rig.run(8)
    assert requests(rig) == [RCAS] * 5
    assert station.gateway.handshake.authority == "control"
    assert "has not granted" in station.alarms["loop steam"]


def test_with_track_alone_it_beats_and_waits_for_the_operator():
    with ModalRig(".", by_request=False) as rig:
        station, field = rig.stations[0], rig.field
        field.denied.add("electric")
        station.start()
        rig.run(4)
        assert (field.heartbeat, station.alarms) == (4, {})
        assert station.gateway.handshake.announcement.startswith("Ready, and waiting")
        field.denied.remove("electric")
        field.select(RCAS)
        rig.run(4)
        assert (station.gateway.handshake.authority, field.bumps) == ("control", [0])

        field.has_sensor = False
        rig.run(8)
        beats = field.heartbeat
        rig.run(8)
        assert (field.heartbeat, field.denied) == (beats, {"steam"}), "it is not ready"


def test_with_a_rule_alone_there_is_no_beat_until_a_loop_is_given():
    with ModalRig(".", by_request=False) as rig:
        rig.tags = rig.tags.replace("track = true", "")
        station, field = rig.stations[0], rig.field
        field.denied.add("electric")
        station.start(control=False)
        rig.run(2)
        assert station.gateway.snapshot().cycle.configuration == []
        field.denied.clear()
        station.switch(control=True)
        rig.run(3)
        assert (field.heartbeat, station.gateway.handshake.authority) == (3, "control")

        field.denied |= {"steam", "electric"}
        rig.run(3)
        assert (field.heartbeat, station.gateway.handshake.authority) == (3, "shed")
        assert "tracking" not in {tag for _, tag, _ in field.commands}


def test_a_stop_during_a_window_releases_nothing_that_is_isolated(rig):
    station, field = in_control(rig), rig.field
    book(rig.site, "steam", field.time + 12, field.time + 60)
    rig.run(14)
    assert station.safe == {"steam"}
    field.commands.clear()
    station.stop()
    assert field.commands == []


def test_a_standby_stays_out_while_another_resets_the_countdown(rig):
    first, second = in_control(rig), rig.stations[1]
    second.start()
    beats = rig.field.heartbeat
    cut_off = DatabaseError("The database cannot be reached.")
    with mock.patch.object(first.gateway.handshake.lease, "_claim", side_effect=cut_off):
        rig.run(10)
    assert second.gateway.handshake.has_lease
    assert (rig.field.heartbeat, second.gateway.handshake.authority) == (beats + 10, "standby")
    first.kill()
    rig.run(12)
    assert (second.gateway.handshake.authority, rig.field.denied) == ("control", set())
    assert max(rig.field.bumps) == 0
