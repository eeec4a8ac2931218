import asyncio
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import Server, ua
from asyncua.common.utils import ServiceError

from gateway.base.errors import LinkError
from gateway.connections.opcua import pki
from gateway.connections.opcua.access import Access
from gateway.connections.opcua.diagnosis import Stage, diagnose
from gateway.connections.opcua.security import own_identity, site_pki
from gateway.connections.opcua.serving import listen
from gateway.connections.signals.link import SiteLink
from gateway.connections.site.site import Site
from tests.support.plants import write_site


def advice(site, status):
    return diagnose(ua.UaStatusCodeError(getattr(ua.StatusCodes, status)), site, Stage.OPENING)


def test_a_new_certificate_is_valid_for_a_server_whose_clock_is_a_day_or_two_behind():
    certificate = pki.load_certificate(own_identity(write_site()).certificate)
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=2)
    assert certificate.not_valid_after_utc > datetime.now(UTC) + timedelta(days=3600)
    certificate.verify_directly_issued_by(certificate)


def test_each_status_has_its_own_remedy():
    site = write_site()
    statuses = [name for name in vars(ua.StatusCodes) if name.startswith("BadCertificate")]
    remedies = {name: advice(site, name).partition("). ")[2] for name in statuses}
    assert len(set(remedies.values())) == len(statuses) > 10
    assert [n for n in statuses if "Have it trust" in remedies[n]] == ["BadCertificateUntrusted"]
    assert "clock" in remedies["BadCertificateTimeInvalid"]
    assert "revocation list" in remedies["BadCertificateRevocationUnknown"]


def test_one_that_has_expired_is_named_whatever_the_server_says(monkeypatch, lempc):
    site = write_site()
    monkeypatch.setattr(pki, "_VALID_DAYS", 1)
    own_identity(site)
    assert "the gateway expires on" in lempc("trust", site.path, "--own").err
    monkeypatch.setattr("gateway.connections.opcua.diagnosis.is_current", lambda _: False)
    assert "It expired on" in advice(site, "BadSecurityChecksFailed")


@pytest.mark.long
def test_a_secured_link_warns_before_either_certificate_expires(monkeypatch):
    monkeypatch.setattr(pki, "_VALID_DAYS", 20)
    theirs, server = pki.Pki(Path("server")), Server()

    async def refuse(*_):
        raise ServiceError(ua.StatusCodes.BadCertificateTimeInvalid)

    async def connect():
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        await Access(theirs).apply(server)
        given = write_site(extra=f'[opcua]\nendpoint = "{await listen(server, "")}"\ntimeout = 60')
        site = Site(given.path, given.file, given.plant, {}, None, None)
        try:
            theirs.add(pki.load_certificate(own_identity(site).certificate))
            site_pki(site).add(pki.load_certificate(theirs.identity("lempc-simulator").certificate))
            async with SiteLink(site, writing=False) as link:
                reading = await link.read()
            server.set_certificate_validator(refuse)
            with pytest.raises(LinkError, match=r"TimeInvalid.*Set the server's clock"):
                await SiteLink(site, writing=False).__aenter__()
            return [trouble.text for trouble in reading.troubles]
        finally:
            await server.stop()

    ours, servers = asyncio.run(connect())
    end = pki.load_certificate(Path("pki/own/lempc-gateway.der")).not_valid_after_utc
    assert f"the gateway expires on {end:%Y-%m-%d}. To make a new one" in ours
    assert "Renew it on the server" in servers
