"""The closed loop with sensors that lie, and a plant that is not its model."""

from dataclasses import dataclass, replace

import numpy as np

from gateway.model import Outage
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway
from plant_sim.link import InProcessLink
from plant_sim.process import Process


@dataclass
class Trial:
    plant: object
    link: object
    store: object

    def truth(self, name):
        return np.array([p.state[self.plant.states.names.index(name)] for p in self.link.periods])

    def column(self, kind, name):
        return np.array([getattr(cycle, kind)[name] for cycle in self.store.cycles], dtype=float)

    def told(self, text):
        """The cycles in which an event with that text came."""
        times = (event.time.timestamp() for event in self.store.events if text in event.message)
        return [round(time / self.plant.period) for time in times]


class _LyingLink(InProcessLink):
    def __init__(self, process, failures, lies, upsets, faults):
        super().__init__(process, failures, faults=faults)
        self.lies, self.upsets = lies, upsets

    async def read(self):
        cycle, plant = len(self.periods), self._plant
        if upset := self.upsets.get(cycle):
            upset(self._process)
        reading, shown = await super().read(), {}
        groups = {"states": plant.states, "disturbances": plant.disturbances}
        for kind, group in (groups | {"readbacks": plant.inputs}).items():
            values = group.named(getattr(reading, kind)).items()
            shown[kind] = np.array(
                [self.lies[n](cycle, v) if n in self.lies else v for n, v in values], dtype=float
            )
        return replace(reading, **shown)


def trial(plant, cycles, lies=None, *, true=None, upsets=None, seed=None, out=None, **options):
    """`lies` map a cycle and a true value to the one shown. `upsets` act on the process.

    `out` is an actuator or sensor that fails, with its first and last cycle.
    """
    process = Process(plant.with_parameters(true or {}), seed)
    failures = [Outage(out[0], out[1] * plant.period, out[2] * plant.period)] if out else []
    link = _LyingLink(process, failures, lies or {}, upsets or {}, options.get("faults", ()))
    store = MemoryStore([])
    store.checkpoint = options.get("checkpoint")
    OfflineGateway(plant, link, store, options.get("planner")).run(cycles * plant.period)
    return Trial(plant, link, store)


def frozen(start, end=np.inf, sensor=None):
    """Its last true reading is the one at `start`."""
    held = []

    def lie(cycle, value):
        if not start < cycle < end:
            held[:] = [sensor(cycle, value) if sensor else value]
        return held[0]

    return lie


def quantized(step):
    return lambda _, value: step * round(value / step)


def deadband(width):
    held = [np.inf]

    def lie(_, value):
        if abs(value - held[0]) >= width:
            held[0] = value
        return held[0]

    return lie


def sampled(interval):
    held = []

    def lie(cycle, value):
        if cycle % interval == 0:
            held[:] = [value]
        return held[0]

    return lie


def showing(values):
    """By cycle."""
    return lambda cycle, value: values.get(cycle, value)


def retuned(**parameters):
    return lambda process: process.retune(parameters)
