import uuid
from pathlib import Path

import pytest

from gateway.base.errors import BadInputError
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.site import load_site
from tests.support.plants import write_site

TAGS = '[tags]\nlevel = "i=1"\noutlet = "i=2"\nprice = "i=3"\npump = "i=4"\n'
GUID = "72962b91-fa75-4ae6-8d28-b404dc7daf63"


@pytest.mark.parametrize(
    ("text", "namespace", "identifier"),
    [
        ('ns=3;s="Reactor"."Temp"', 3, '"Reactor"."Temp"'),
        ("nsu=http://example.com/UA/?a=b;s=A;B=1", "http://example.com/UA/?a=b", "A;B=1"),
        (" NS=2; I=1001 ", 2, 1001),
        (f"g={GUID}", 0, uuid.UUID(GUID)),
        ("ns=1;b=AQI=", 1, b"\x01\x02"),
    ],
)
def test_node_ids(text, namespace, identifier):
    address = NodeAddress.parse(text)
    assert (address.namespace, address.identifier) == (namespace, identifier)


def test_defaults_are_secure_and_use_the_simulators_names():
    site = write_site(folder="sub")
    assert site.file.opcua.security == "sign_and_encrypt"
    assert str(site.tags["pump"].permit) == "nsu=urn:lempc:plant;s=pump.Permit"
    assert str(site.clock) == "nsu=urn:lempc:plant;s=Plant.Time"


def test_with_its_own_tags_a_site_follows_the_wall_clock():
    site = load_site(write_site(extra=TAGS + 'valve = "i=5"').path)
    assert (site.clock, site.heartbeat) == (None, None)


def test_a_bundled_site_keeps_its_files_where_it_is_run():
    assert load_site("reactor").resolve("reactor.db") == Path.cwd() / "reactor.db"


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (TAGS, "tags: lacks valve"),
        (TAGS + 'valv = "i=5"', "tags.valv: .*Did you mean 'valve'"),
        (TAGS + 'valve = "i=4"', "pump is written to the same node"),
        (TAGS + 'valve = "FV101.SP"', "tags.valve.node: 'FV101.SP' is not a node id"),
        (TAGS + 'valve = { node = "i=5", scale = 0 }', "scale cannot be 0"),
        (TAGS + 'valve = { node = "i=5", redback = "i=6" }', "Did you mean 'readback'"),
        ('timezone = "Europe/Berln"', "Did you mean 'Europe/Berlin'"),
        ('[opcua]\nendpoint = "localhost:4840"', "not an OPC UA endpoint"),
        ('[opcua]\nendpoint = "opc.tcp://me:hunter2@127.0.0.1"', "must not hold a login"),
        ('[opcua]\npassword = "hunter2"', "does not belong here"),
        ('[opcua]\nusername = "me"', "needs one of password_env and password_file"),
    ],
    ids=lambda text: text[-25:],
)
def test_bad_input_names_the_key_and_never_the_secret(extra, message):
    path = write_site().path
    path.write_text(f'plant = "plant.toml"\n{extra}')
    with pytest.raises(BadInputError, match=f"site.toml: .*{message}") as error:
        load_site(path)
    assert "hunter2" not in str(error.value)
