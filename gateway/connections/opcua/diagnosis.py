"""What went wrong with a server, and what to do about it, from whatever the stack raised."""

from enum import Enum, auto

from asyncua import ua

from gateway.connections.opcua.pki import is_current, load_certificate
from gateway.connections.opcua.security import own_identity, renewal
from gateway.connections.site.site import Site

_LOGIN_REFUSED = ("BadUser", "BadIdentityToken")
_CERTIFICATE_REFUSED = ("BadCertificate", "BadSecurityChecks")
_TRUST = "Have it trust {path}."
_REMEDIES = {
    "TimeInvalid": "It is valid from {start} to {end} UTC. Set the server's clock, and ours.",
    "IssuerTimeInvalid": "Its issuer's certificate is out of date. Renew that on the server, "
    "or set the server's clock.",
    "HostNameInvalid": "It names another host, as after a rename or a copy. {renew}",
    "UriInvalid": "The server expects another application URI than the one in it. Correct this "
    "client's entry on the server. {renew}",
    "UseNotAllowed": "Its key usage does not allow a client to sign and encrypt. {renew}",
    "IssuerUseNotAllowed": "Its issuer may not sign certificates. Have a proper authority issue "
    "one, and put it in place of {path}.",
    "Revoked": "It has been revoked. Find out why. {renew}",
    "IssuerRevoked": "Its issuer has been revoked. Have another authority issue one, and put it "
    "in place of {path}.",
    "RevocationUnknown": "The server has no revocation list from its issuer. Install that there.",
    "IssuerRevocationUnknown": "The server has no revocation list from an authority above its "
    "issuer. Install that there.",
    "ChainIncomplete": "The server lacks an issuer of {path}. Install the whole chain there.",
    "PolicyCheckFailed": "Its key length or signature does not suit the security policy, which "
    "needs RSA of 2048 to 4096 bits and SHA-256. {renew}",
    "Invalid": "The server cannot use it as it is made, and its log says why. {renew}",
}
"""By what follows BadCertificate in the status. Trust is the remedy for the rest."""


class Stage(Enum):
    DISCOVERING = auto()
    OPENING = auto()
    OPEN = auto()


def diagnose(error: BaseException, site: Site, stage: Stage) -> str:
    settings = site.file.opcua
    endpoint, secured = settings.endpoint, settings.security != "none"
    while type(error) is Exception and error.__cause__:
        error = error.__cause__
    status = ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else ""
    if isinstance(error, TimeoutError):
        return f"{endpoint} did not answer within {settings.timeout:g} s."
    if status.startswith(_LOGIN_REFUSED):
        return (
            f"{endpoint} refused the login ({status}). "
            "Check the user name and password, or the user certificate."
        )
    # Some servers give no status for a certificate that they do not know, and just hang up.
    if stage is Stage.OPENING and (
        (secured and not status)
        or ((secured or settings.user_certificate) and status.startswith(_CERTIFICATE_REFUSED))
    ):
        return (
            f"{endpoint} refused our certificate ({status or 'it closed the secure channel'}). "
            f"{_certificate_remedy(site, status)}"
        )
    if isinstance(error, OSError) and stage is not Stage.OPEN:
        cause = "the connection was refused" if isinstance(error, ConnectionRefusedError) else error
        return (
            f"Cannot connect to {endpoint}: {cause}. "
            "Check that the server is running, and opcua.endpoint."
        )
    if status.startswith("BadSecurity") or "No matching endpoints" in str(error):
        return (
            f'{endpoint} does not accept security = "{settings.security}". '
            "Set opcua.security as it requires."
        )
    return f"The link to {endpoint} failed: {status or str(error) or type(error).__name__}."


def _certificate_remedy(site: Site, status: str) -> str:
    settings = site.file.opcua
    if settings.security == "none":
        path, renew = site.resolve(settings.user_certificate or ""), "Have a new one issued."
    else:
        path, renew = own_identity(site).certificate, renewal(site)
    certificate = load_certificate(path)
    remedy = _REMEDIES.get(status.removeprefix("BadCertificate"), _TRUST)
    # Many servers give one status for everything, so as to tell a stranger nothing.
    if not is_current(certificate):
        remedy = "It expired on {end} UTC. {renew}"
    elif remedy == _TRUST and status != "BadCertificateUntrusted":
        remedy += " If it does already, check its clock, and look in its log for the cause."
    if settings.user_certificate and settings.security != "none":
        remedy += " The server may instead mean opcua.user_certificate."
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return remedy.format(
        path=path, renew=renew, start=f"{start:%Y-%m-%d %H:%M}", end=f"{end:%Y-%m-%d %H:%M}"
    )
