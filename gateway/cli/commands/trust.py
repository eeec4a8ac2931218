"""lempc trust"""

from __future__ import annotations

import asyncio
import logging
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.base.errors import BadInputError, GatewayError
from gateway.cli.options import SiteArgument
from gateway.views.terminal import print_table

if TYPE_CHECKING:
    from gateway.connections.site.site import Site

log = logging.getLogger(__name__)


def trust(
    site: SiteArgument,
    fingerprint: Annotated[
        str | None,
        typer.Option(
            metavar="SHA256",
            help="Trust the server only if this is its fingerprint, without asking.",
        ),
    ] = None,
    own: Annotated[
        bool,
        typer.Option(
            "--own", help="Only print the path of our certificate, for the server to trust."
        ),
    ] = False,
) -> None:
    """Add the server's certificate to the site's trust list."""
    from gateway.connections.opcua.security import own_expiry, own_identity
    from gateway.connections.site.site import load_site

    loaded = load_site(site, tags_needed=False)
    if loaded.file.modbus:
        raise BadInputError(
            f"{loaded.path}: Modbus has no certificates, so there is none to trust."
        )
    if (own or loaded.file.opcua.security != "none") and (warning := own_expiry(loaded).warning()):
        log.warning("%s", warning)
    if own:
        print(own_identity(loaded).certificate)
        return
    if loaded.file.opcua.security == "none":
        raise BadInputError(
            f'{loaded.path}: opcua.security is "none", so there is no certificate to trust.'
        )
    refusals = []
    for server in loaded.servers:
        try:
            _trust_server(server, fingerprint)
        except GatewayError as error:
            refusals.append((server, error))
    if len(refusals) == len(loaded.servers):
        raise refusals[0][1]
    for server, refusal in refusals:
        log.warning("%s: %s", server.endpoint, refusal)
    print(f"The server must trust ours in turn: {own_identity(loaded).certificate}")


def _trust_server(site: Site, fingerprint: str | None) -> None:
    """Show one server's certificate, and trust it if it has the fingerprint or the user agrees."""
    from cryptography import x509

    from gateway.connections.opcua import pki
    from gateway.connections.opcua.security import offered, server_expiry, site_pki
    from gateway.connections.opcua.session import Session

    async def fetch() -> x509.Certificate:
        session = Session(site)
        async with session.guarded(calls=4):
            return (await offered(session.client, site))[1]

    certificate = asyncio.run(fetch())
    actual = pki.fingerprint(certificate)
    print_table(
        (),
        [
            ("server", site.endpoint),
            ("subject", certificate.subject.rfc4514_string()),
            ("valid until", certificate.not_valid_after_utc.date()),
            ("SHA-256", actual),
        ],
    )
    if warning := server_expiry(site, certificate).warning():
        log.warning("%s", warning)
    if fingerprint is not None:
        if "".join(filter(str.isalnum, fingerprint)).lower() != actual:
            raise GatewayError(
                "That is not the fingerprint that was given, so nothing was trusted."
            )
    elif not (
        sys.stdin.isatty()
        and typer.confirm("Is that the certificate that the server's owner sees?")
    ):
        raise BadInputError(
            "Nothing was trusted. Compare the fingerprint at the server, "
            "and pass it with --fingerprint."
        )
    print(f"Trusted, as {site_pki(site).add(certificate)}.")
