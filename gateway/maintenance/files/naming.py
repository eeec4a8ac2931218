"""Which actuator an event's summary names."""

import re

from gateway.base.errors import BadInputError
from gateway.model import Plant


class UnnamedError(BadInputError):
    """It may well be an event that has nothing to do with the plant."""


def named_in(plant: Plant, summary: str) -> tuple[str, str]:
    """The actuator or sensor, and what else the summary says."""
    sensors = [name for name, spec in plant.specs.items() if spec.measured]
    lead, _, rest = (part.strip() for part in summary.partition(":"))
    if name := plant.equipment.called(lead):
        return name, rest
    for same in (str, str.casefold):
        if len(found := [n for n in (*plant.inputs.names, *sensors) if same(n) == same(lead)]) == 1:
            return found[0], rest
    # A state's name is often one letter, so it counts only as written, beside a word for a sensor.
    about_sensor = re.search(r"(?i)sensor|transmitter|analy[sz]er|probe|calibrat", summary)
    found = _equipment_in(plant, summary)
    found = found or [name for name in plant.inputs.names if _has(summary, name, re.IGNORECASE)]
    if len({name.casefold() for name in found}) < len(found):
        found = [name for name in found if _has(summary, name, re.NOFLAG)]
    found = found or [name for name in sensors if about_sensor and _has(summary, name, re.NOFLAG)]
    if len(found) > 1:
        raise BadInputError(
            f"'{summary}' names {' and '.join(found)}. "
            f"Make an event for each, or begin the summary with '{found[0]}:'."
        )
    if not found:
        raise UnnamedError(
            f"'{summary}' names no actuator of {plant.name}. Put one of "
            f"{', '.join(plant.inputs.names)} in it, or pass --skip-unknown to leave it out."
        )
    return found[0], summary.strip()


def _equipment_in(plant: Plant, summary: str) -> list[str]:
    return [
        name
        for name, spec in plant.file.equipment.items()
        if any(_has(summary, each.strip(), re.IGNORECASE) for each in (name, *spec.aliases))
    ]


def _has(summary: str, name: str, flags: re.RegexFlag) -> bool:
    spelled = re.escape(name).replace("_", "[_ -]")
    return re.search(rf"(?<!\w){spelled}(?!\w)", summary, flags) is not None
