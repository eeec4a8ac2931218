"""Maintenance that falls due by use, by the calendar or by wear.

To the calendar a service is a piece of equipment, which takes out all that its machine does. It
goes by its *title*, such as "pump for overhaul". One that restores states also has a switch, which
is one while the work is under way, so that whatever simulates the plant sees those states go back.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from gateway.model.equipment import EquipmentList
from gateway.model.plant_file import PlantFile


@dataclass(frozen=True, eq=False)
class Service:
    """One table `[service.NAME]` of a plant file."""

    name: str
    on: str
    """The input or the equipment that it takes out."""
    title: str
    """The name that its windows go by."""
    inputs: tuple[str, ...]
    """The inputs whose read-backs its meter counts."""
    duration: float
    cost: float
    every: Mapping[str, float]
    """The most `run_hours`, `starts`, `travel` or `days` between two services. It may be empty."""
    restores: Mapping[str, float]
    """By state, the value that the service sets it back to."""
    notice: float | None
    """The seconds before it is due at which people are told, if the file says."""


def services_in(file: PlantFile, equipment: EquipmentList) -> dict[str, Service]:
    """Return a plant file's services by name."""
    return {
        name: Service(
            name=name,
            on=spec.on,
            title=spec.title(name),
            inputs=tuple(equipment.inputs_of(spec.on)),
            duration=spec.duration,
            cost=spec.cost,
            every=spec.every.model_dump(exclude_none=True) if spec.every else {},
            restores=spec.restores,
            notice=spec.notice,
        )
        for name, spec in file.service.items()
    }
