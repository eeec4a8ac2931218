"""An isolation as it is stored, with what it takes to count the time until it is read again."""

import functools
import socket
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from gateway.model.isolation import Isolation


@dataclass(frozen=True)
class _Stored:
    isolation: Isolation
    boot: str = ""
    uptime: float = 0.0


_FORMAT = TypeAdapter(_Stored)


def packed(isolation: Isolation) -> dict[str, Any]:
    return _FORMAT.dump_python(_Stored(isolation, _boot(), time.monotonic()), mode="json")


def unpacked(data: object) -> Isolation:
    """Only this machine's monotonic clock can vouch for the time that has passed since.

    Raises `ValueError` if the data is not that of an isolation.
    """
    stored = _FORMAT.validate_python(data)
    passed = max(time.monotonic() - stored.uptime, 0.0) if stored.boot == _boot() else 0.0
    return stored.isolation.after(stored.isolation.pace * passed)


@functools.cache
def _boot() -> str:
    """The host's name will do: across a reboot, a monotonic clock can only count too little."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    except OSError:
        return socket.gethostname()
