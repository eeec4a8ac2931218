"""What a server says about its own health, and whether a site will use it in that state."""

from collections.abc import Sequence

from asyncua import ua

from gateway.base.errors import LinkError
from gateway.connections.opcua.numbers import number_of
from gateway.connections.site.site import Site

SERVER_HEALTH = (
    ua.NodeId(ua.ObjectIds.Server_ServerStatus_State),
    ua.NodeId(ua.ObjectIds.Server_ServiceLevel),
)
_STATES = {state.value: state.name for state in ua.ServerState}
_STATES_ALLOWED = {"running": ["Running"], "test": ["Running", "Test"]}


def require_health(site: Site, health: Sequence[ua.DataValue]) -> None:
    """Raise `LinkError` if the values of `SERVER_HEALTH` show that the server is unwell.

    A server that lacks them is taken to be well.
    """
    settings, (state, level) = site.file.opcua, map(number_of, health)
    name = _STATES.get(int(state), "Unknown") if state >= 0 else "Running"
    if name not in _STATES_ALLOWED.get(settings.server_state, [name]):
        choice = "test" if name == "Test" else "any"
        raise LinkError(
            f"{settings.endpoint} is in the state {name}, so its values may not be the plant's. "
            f'Have it put into Running or, to use it as it is, set opcua.server_state = "{choice}".'
        )
    if level < settings.min_service_level:
        meaning = {0: "in maintenance", 1: "without data"}.get(int(level), "degraded")
        raise LinkError(
            f"{settings.endpoint} has a ServiceLevel of {level:g} ({meaning}), and "
            f"{settings.min_service_level} is needed. If it has a redundant partner, list both in "
            "opcua.endpoint. If that level is normal for it, lower opcua.min_service_level."
        )
