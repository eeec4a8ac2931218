"""Arrays, texts, units and a redundant pair, on a stack that shares no code with ours."""

import asyncio
import re
import tomllib
from pathlib import Path

import pytest

from gateway.base.errors import LinkError
from gateway.connections.signals.link import SiteLink
from gateway.connections.site.site import load_site
from tests.support.header import RCAS, NodeDcs, guide_site

MISTAKES = [
    ("index = 1", "index = 3", "tags.gas: .*it has 3 elements, so there is no index 3. Count from"),
    (", index = 1", "", "tags.gas: .*it is an array. Name a single value, or add an index"),
    ("PRICES", "FI301A.PV", "tags.gas: .*it is no array. Remove index"),
    ("P201.WORD", "FI301A.PV", "tags.pump.permit: .*a Float has no bits to choose from. Remove"),
    (', in = ["RCAS"]', "", "tags.spare.permit: .*cannot be of type String. Add the texts"),
    ('["RCAS"]', "[3]", "tags.spare.permit: .*a String is never one of the values of in. List"),
    ("take = 3", 'take = "RCAS"', "tags.boiler.request: .*Int32 cannot hold take = 'RCAS'. Give"),
    ("FI301B.PV", "FI301C.PV", "tags.demand.of.b: .*no such variable. `lempc browse` lists"),
    ("FIC101.MODE_TGT", "FIC101.MODE", "tags.boiler.request: .*may not write it. Grant write"),
]


def check_and_browse(dcs, lempc):
    def check(changes=(), status=0):
        site = guide_site("opcua", dcs.endpoints[:1], changes)
        return lempc("check", site, "--listen", 0, status=status)

    dcs.order("set", "watchdog", 5)
    dcs.order("operate", "spare", RCAS)
    shown = check()
    for row in (
        r"tags.boiler.permit +\S+ in \[3\] +Int32 +read +Good +1 +not permitted",
        r"tags.spare.permit .* RCAS +permitted",
        r"tags.pump.permit +\S+ bit 1 .* 10 +permitted",
        r"tags.pressure .* 40 +0 to 60 bar +40 bar",
        r"tags.demand +a formula +Good +40 t/h",
    ):
        assert re.search(f"(?m)^{row}$", shown.out), row
    assert shown.err == ""
    for old, new, message in MISTAKES:
        assert re.search(message, check({old: new}, status=2).err), message

    warnings = check({"PI100.PV": "TI100.PV"}).err
    assert "tags.pressure is in °C on the server, and in bar in the plant file" in warnings
    assert re.search("ranges from 0 to 42 .* cannot reach the plant file's max of 44", warnings)
    [found] = lempc("browse", "site.toml", "--filter", "PI100", "--json").json
    assert (found["unit"], found["range"]) == ("bar", "0 to 60")
    lempc("browse", guide_site("opcua", dcs.endpoints), "--draft", "draft.toml")
    before, after = (tomllib.loads(Path(f"{name}.toml").read_text()) for name in ("site", "draft"))
    assert after["opcua"] == before["opcua"]
    assert after["tags"] == before["tags"] | {"pressure": ""}, "no node has that word in its name"


async def write_an_element_and_switch(dcs):
    changes = {'FIC101.RSP"': 'SETPOINTS"\nindex = 1', '"ns=2;s=FI301A.PV"': "FIRST"}
    changes |= {'"ns=2;s=FI301B.PV"': "LAST", "FIRST": '{ node = "ns=2;s=SETPOINTS", index = 0 }'}
    changes |= {"LAST": '{ node = "ns=2;s=SETPOINTS", index = 2 }', "in = [3]": "in = [1]"}
    site = load_site(guide_site("opcua", dcs.endpoints, changes))
    async with SiteLink(site, writing=True) as link:
        await link.read()
        assert await link.write({"boiler": 7.5}, site.plant.inputs) == ({"boiler": 7.5}, {})
        reading = await link.read()
        assert (reading.setpoints[0], reading.disturbances[0]) == (7.5, 1 + 3)

        dcs.order("level", 0, 100)
        assert (await link.read()).states[0] == 40
        dcs.order("level", 0, 255)
        await link.read()
        assert link.endpoint == dcs.endpoints[1], "it does not switch back for nothing"
        dcs.order("level", 0, 100)
        dcs.order("level", 1, 1)
        with pytest.raises(LinkError, match=r"(?s)ServiceLevel of 100.*ServiceLevel of 1 "):
            await link.read()


@pytest.mark.long
def test_signals_are_checked_browsed_written_and_switched(node_server, lempc):
    with NodeDcs(node_server) as dcs:
        check_and_browse(dcs, lempc)
        asyncio.run(write_an_element_and_switch(dcs))
        dcs.order("level", 1, 255)
        standby = lempc("check", guide_site("opcua", dcs.endpoints), "--listen", 0)
        assert f"tags on {dcs.endpoints[1]} are good" in standby.out
        assert "one server of the pair were not checked" in standby.err
