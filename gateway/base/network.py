"""Whether an address can be reached from this machine only."""

import ipaddress
from urllib.parse import urlsplit


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_open_to_network(endpoint: str) -> bool:
    """Return whether a server that listens on a URL could be reached from another machine."""
    return not is_loopback(urlsplit(endpoint).hostname or "")
