"""What the link believes of a server's timestamps, statuses, health and limit tags."""

import asyncio
import math
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from gateway.base.errors import LinkError
from gateway.connections.signals.link import SiteLink
from gateway.connections.site.site import load_site
from gateway.model import Limit
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway
from tests.support.dcs import LEVEL, OUTLET, URI, Type
from tests.support.moody_dcs import CODES, LEVEL_OF_SERVICE, STATE, having

LOW, HIGH, CONSTANT = 0x500, 0x600, 0x700
"""Good, with the limit bits of OPC UA Part 4."""
LEVEL_KEYS = "scale = 0.01"
WITH_LOW = {"[tags.pump]": f'[tags.pump]\nlow = "nsu={URI};s=Price"'}


def readings(path, *changes):
    """One after each change, on one link."""

    async def read():
        async with SiteLink(load_site(path), writing=False) as link:
            return [(change(), await link.read())[1] for change in changes or [dict]]

    return asyncio.run(read())


def troubles(reading):
    return {each.subject: each.text for each in reading.troubles if each.text}


@pytest.mark.parametrize(
    ("source", "server", "keys", "fault"),
    [
        (16, 0, "", None),
        (-180, 0, "", None),
        (0, 16, "", None),
        (16, 16, "", "stale"),
        (16, None, "", "stale"),
        (16, 0, ', age_by = "source"', "stale"),
    ],
)
def test_a_steady_value_is_fresh_while_the_server_vouches_for_it(
    moody, source, server, keys, fault
):
    """The ages are in minutes."""
    now = datetime.now(UTC)
    moody.overrides[LEVEL] = having(
        400,
        SourceTimestamp=now - timedelta(minutes=source),
        ServerTimestamp=None if server is None else now - timedelta(minutes=server),
    )
    [reading] = readings(moody.site_with(changes={LEVEL_KEYS: LEVEL_KEYS + keys}))
    assert reading.faults.get("level") == fault
    assert math.isnan(reading.states[0]) == bool(fault)


@pytest.mark.parametrize(
    ("status", "key", "fault"),
    [
        (CODES.GoodLocalOverride, "overridden", "GoodLocalOverride"),
        (CODES.GoodLocalOverride | 0x400, "overridden", "GoodLocalOverride"),
        (CODES.GoodEdited, "overridden", "GoodEdited"),
        (LOW, "limited", "at the low end of its range"),
        (HIGH, "limited", "at the high end of its range"),
        (CONSTANT, "limited", "held constant"),
    ],
)
def test_an_overridden_or_limited_value_is_live_only_if_the_site_says_so(moody, status, key, fault):
    moody.overrides = {LEVEL: having(500, status), "pump.PV": having(3, status)}
    [reading] = readings(moody.site_with())
    assert reading.faults == {"level": fault, "pump.readback": fault}
    assert math.isnan(reading.states[0])
    assert math.isnan(reading.readbacks[0])
    assert fault in troubles(reading)["tag pump.readback"]

    but_for_the_pump = {"[tags.pump]": f'[tags.pump]\n{key} = "bad"'}
    [reading] = readings(moody.site_with(f'{key} = "good"', but_for_the_pump))
    assert reading.states[0] == 5
    assert list(reading.faults) == ["pump.readback"]


def test_what_is_meant_to_be_entered_by_hand_or_to_meet_its_end_is_believed(moody):
    moody.overrides = {
        "pump.High": having(5, CODES.GoodLocalOverride),
        "pump.SP": having(6, HIGH),
        "pump.PV": having(0, LOW),
        OUTLET: having(4, 0x400),
        "valve.Remote": having(True, CODES.GoodLocalOverride, Type.Boolean),
    }
    [reading] = readings(moody.site_with())
    assert reading.limits == (Limit("pump", upper=5),)
    assert (reading.setpoints[0], reading.readbacks[0], reading.states[1]) == (6, 0, 4)
    assert reading.standing.denied == {"valve"}, "a forced permit is not the operator's word"


@pytest.mark.parametrize(
    ("node", "value", "complaint", "choice"),
    [
        (STATE, ua.ServerState.Test, "in the state Test", 'server_state = "test"'),
        (STATE, ua.ServerState.Suspended, "in the state Suspended", 'server_state = "any"'),
        (LEVEL_OF_SERVICE, 199, r"ServiceLevel of 199 \(degraded", "min_service_level = 199"),
        (LEVEL_OF_SERVICE, 0, r"ServiceLevel of 0 \(in maintenance", "min_service_level = 0"),
    ],
)
def test_a_server_that_says_it_is_unfit_is_not_trusted(
    moody, lempc, node, value, complaint, choice
):
    async def fall_ill():
        async with SiteLink(load_site(moody.site_with()), writing=True) as link:
            await link.read()
            moody.standard[node] = having(int(value), kind=Type.Int32)
            for look in (link.read, link.standing):
                with pytest.raises(LinkError, match=f"{complaint}.*opcua.{choice.split()[0]}"):
                    await look()

    asyncio.run(fall_ill())
    assert choice.split()[0] in lempc("check", "site.toml", status=1).err
    assert readings(moody.site_with(choice))[0].states[0] == 4


def test_a_server_with_no_word_on_its_health_is_taken_to_be_well(moody):
    absent = ua.DataValue(None, ua.StatusCode(CODES.BadNodeIdUnknown))
    moody.standard = {STATE: absent, LEVEL_OF_SERVICE: absent}
    assert readings(moody.site_with())[0].states[0] == 4


def test_crossed_limit_tags_keep_the_last_good_pair(moody, lempc):
    pairs = [(5, 2), (1, 4), (5, 2), (7, 9), (-2, -1), (math.nan, 0.5), (3, 3), (5, 2)]
    seen = readings(
        moody.site_with(changes=WITH_LOW),
        *(lambda p=p: moody.values.update({"Price": p[0], "pump.High": p[1]}) for p in pairs),
    )
    assert [each.limits for each in seen] == [
        (),
        *[(Limit("pump", 1, 4),)] * 5,
        *[(Limit("pump", 3, 3),)] * 2,
    ]
    crossed = ["limit tags of pump" in troubles(each) for each in seen]
    assert crossed == [True, False, True, True, True, True, False, True]
    assert "tags.pump.low (crossed)" in lempc("check", "site.toml", status=1).err


def test_the_cycle_raises_and_clears_the_alarms_of_the_link(moody):
    moody.values |= {"Price": 5, "pump.High": 2}
    site, store = load_site(moody.site_with(changes=WITH_LOW, period=0.25)), MemoryStore([])

    async def cycle_twice():
        async with SiteLink(site, writing=False) as link:
            gateway = OfflineGateway(site.plant, link, store).gateway
            gateway.handshake.go_to_shadow()
            await gateway.step()
            alarm = gateway.journal.alarms["limit tags of pump"]
            moody.values["pump.High"] = 6
            await gateway.step()
            return alarm, gateway.journal.has_cause("limit tags of pump")

    alarm, is_still_crossed = asyncio.run(cycle_twice())
    assert alarm.severity == "alarm"
    assert "the low one is 5 and the high one 2" in alarm.message
    assert not is_still_crossed
