"""Who may connect to the simulator, under the names that programs import from here."""

from gateway.base.network import is_loopback
from gateway.opcua.access import Access

__all__ = ["Access", "is_loopback"]
