"""What went wrong with a server, and what to do about it, from whatever the stack raised."""

from enum import Enum, auto

from asyncua import ua

from gateway.opcua.security import own_identity
from gateway.site.site import Site

_LOGIN_REFUSED = ("BadUser", "BadIdentityToken")
_CERTIFICATE_REFUSED = ("BadCertificate", "BadSecurityChecks")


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
    if (
        secured
        and stage is Stage.OPENING
        and (status.startswith(_CERTIFICATE_REFUSED) or not status)
    ):
        return (
            f"{endpoint} refused our certificate ({status or 'it closed the secure channel'}). "
            f"Have it trust {own_identity(site).certificate}."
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
