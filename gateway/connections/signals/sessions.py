"""The session of the protocol that a site file names."""

from gateway.connections.channel import Channel
from gateway.connections.opcua.batching import Batchers
from gateway.connections.opcua.session import Session
from gateway.connections.site.site import Site


def new_session(site: Site, batchers: Batchers | None = None) -> Channel:
    """Return a session with the site's first server, not yet open."""
    if site.file.modbus:
        from gateway.connections.modbus.session import ModbusSession

        return ModbusSession(site.file.modbus)
    return Session(site, batchers)
