"""For how long each actuator ran, and how often it was started."""

from collections import Counter, defaultdict

from gateway.connections.store.records import Numbers
from gateway.model import Plant
from gateway.model.running import duties

_LEAST_DUTY = 0.5
"""A switched input's read-back counts as the nearer of off and its lowest step."""


class Running:
    """The run time and the starts of each input. Running means the same as for a service."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._is_running: dict[str, bool] = {}
        self.seconds = defaultdict[str, float](float)
        self.starts = Counter[str]()

    def move_to(self, positions: Numbers) -> None:
        """Note new positions. What runs from the very first is not counted as started."""
        inputs = self._plant.inputs
        for name, duty in inputs.named(duties(self._plant, inputs.ordered(positions))).items():
            if positions.get(name) is not None:
                is_running = duty > _LEAST_DUTY
                self.starts[name] += is_running and self._is_running.get(name) is False
                self._is_running[name] = is_running

    def run_for(self, seconds: float) -> None:
        """Count some time at the last positions."""
        for name, is_running in self._is_running.items():
            self.seconds[name] += seconds * is_running
