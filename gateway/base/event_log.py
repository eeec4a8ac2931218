"""The log in which a gateway tells its events and alarms."""

import logging

log = logging.getLogger("gateway.events")


def silence_events() -> None:
    """For a what-if run, whose alarms are its result and would read as news of a plant."""
    log.setLevel(logging.CRITICAL)
