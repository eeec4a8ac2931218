"""What a crew takes out as one: inputs, sensors, and the parameters that change meanwhile.

Equipment that changes parameters has a *switch*: an entry of the disturbance vector that is one
while it is out. To the controller, its window is one outage for each input and one for the switch.
A [service] counts as equipment too, under its title.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gateway.model.arrays import Array, middles
from gateway.model.plant_file import PlantFile
from gateway.model.situation import Outage, Situation

OUT = 1.0
"""Where a switch rests."""


class EquipmentList:
    def __init__(self, file: PlantFile) -> None:
        self._file = file
        self.takes = {
            name: tuple(dict.fromkeys(spec.takes))
            for name, spec in file.equipment.items()
            if spec.takes != [name]
        }
        """One that is named after all that it takes only gives that other names."""
        self.switches = {name: len(file.disturbances) + n for n, name in enumerate(file.switches)}
        """Where each is in the disturbance vector."""
        self.takes |= {
            spec.title(name): self.members(spec.on) for name, spec in file.service.items()
        }

    def called(self, text: str) -> str | None:
        """The one that has this name or alias, in any letter case."""
        wanted = text.strip().casefold()
        for name, spec in self._file.equipment.items():
            if wanted in (each.strip().casefold() for each in (name, *spec.aliases)):
                return name
        file = self._file
        variables = {each.casefold() for each in (*file.inputs, *file.process_variables)}
        for name, service in file.service.items():
            # A service that is named after its machine must not take that machine's other windows.
            is_named = wanted == name.casefold() and wanted not in variables
            if is_named or wanted == service.title(name).casefold():
                return service.title(name)
        return None

    def members(self, name: str) -> tuple[str, ...]:
        """All that a window of this name takes out: inputs, sensors and a switch."""
        switch = (name,) if name in self.switches else ()
        return (*self.takes[name], *switch) if name in self.takes else (name,)

    def inputs_of(self, name: str) -> list[str]:
        return [each for each in self.members(name) if each in self._file.inputs]

    def sensors_of(self, name: str) -> list[str]:
        return [each for each in self.members(name) if each in self._file.process_variables]

    def acting(self, name: str) -> list[str]:
        """The members that act on the plant, which are those that the controller is told of."""
        return [each for each in self.members(name) if self.acts(each)]

    def acts(self, member: str) -> bool:
        return member in self._file.inputs or member in self.switches

    def offline(self, member: str) -> float | None:
        """Where it rests, if the file says."""
        spec = self._file.inputs.get(member)
        return spec.offline if spec else OUT if member in self.switches else None

    def parts(self, outage: Outage) -> list[Outage]:
        return [replace(outage, actuator=each) for each in self.members(outage.actuator)]

    def switched(self, disturbances: Array, out: Collection[str]) -> Array:
        """Return the disturbances with the switch of each item in `out` on, and the others off."""
        if not self.switches:
            return disturbances
        result = disturbances.copy()
        result[list(self.switches.values())] = [OUT * (name in out) for name in self.switches]
        return result

    def planned_disturbances(self, situation: Situation, durations: Array) -> Array:
        """Return the `outlook` of a plan that counts on returns, even if nothing is to change."""
        outlook = self.outlook(situation, durations, returning=True)
        return np.tile(situation.disturbances, (len(durations), 1)) if outlook is None else outlook

    def outlook(
        self, situation: Situation, durations: Array, *, returning: bool = False
    ) -> Array | None:
        """The disturbances of each stage, with the switches that the calendar will throw.

        Only a plan that is `returning` counts on equipment to come back, after its reserve.
        """
        outlook = situation.outlook(durations)
        if not (outages := [each for each in situation.outages if each.actuator in self.switches]):
            return outlook
        if outlook is None:
            outlook = np.tile(situation.disturbances, (len(durations), 1))
        times = situation.time + middles(durations)
        if returning:
            outlook[:, [self.switches[each.actuator] for each in outages]] = 0.0
        for each in outages:
            back = each.back if returning else np.inf
            outlook[(each.start < times) & (times < back), self.switches[each.actuator]] = OUT
        return outlook
