"""A water network in EPANET 2.2, from `wntr`, as the plant that a gateway controls.

The plant file gives only the names and the price of power. Levels, pressures, demand and power all
come from EPANET, on the hydraulic steps that the network's own file sets.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

from gateway.model import Array, Motion, Plant, vector
from plant_sim.process import Process

HOUR = 3600.0
_LONGEST_RUN = 400 * 24 * 3600
SPEED_PATTERN = 15
"""EPANET's code for a pump's pattern of speeds, which `wntr` has no name for."""
_SHUT = 1e-3
"""How near to its end a level is, in the network's unit of length, when EPANET shuts the tank."""


@dataclass(frozen=True)
class Network:
    """An EPANET file, with its ids by the names that a plant file has for them."""

    path: Path
    tanks: Mapping[str, str]
    pressures: Mapping[str, str]
    pumps: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class HydraulicStep:
    """What the network did from one of EPANET's solutions to the next."""

    time: float
    seconds: float
    pressures: Array
    """The lower of those at its start and at its end, with its own pumps running."""
    pumps: Array
    flow: float
    """The pumps' flow, in the network's own unit."""
    price: float
    cost: float
    levels: Array
    """The tanks' levels at the step's end."""


class EpanetProcess(Process):
    """The network's demand is `load` times its file's.

    The disturbance `demand` shows that only if it `is_metered`, and is otherwise as forecast.
    """

    def __init__(
        self, plant: Plant, network: Network, load: float = 1.0, *, is_metered: bool = False
    ) -> None:
        self._load = load
        self._is_metered = is_metered
        self._epanet = epanet = ENepanet()
        epanet.ENopen(str(network.path), os.devnull, "")
        self._tanks = [epanet.ENgetnodeindex(each) for each in network.tanks.values()]
        self._nodes = [epanet.ENgetnodeindex(each) for each in network.pressures.values()]
        self._pumps = [epanet.ENgetlinkindex(network.pumps[name]) for name in plant.inputs.names]
        self._names = [*network.tanks, *network.pressures]
        self._usual_step = epanet.ENgettimeparam(EN.HYDSTEP)
        self._lowest = self._of_nodes(self._tanks, EN.MINLEVEL)
        self._highest = self._of_nodes(self._tanks, EN.MAXLEVEL)
        self.area = float(np.pi / 4 * (self._of_nodes(self._tanks, EN.TANKDIAM) ** 2).sum())
        """The area of all the tanks together."""
        self._take_over()
        super().__init__(plant)

    def _take_over(self) -> None:
        """Remove the network's own control of its pumps, and scale its demand."""
        epanet = self._epanet
        for control in range(epanet.ENgetcount(EN.CONTROLCOUNT), 0, -1):
            epanet.ENdeletecontrol(control)
        for pump in self._pumps:
            epanet.ENsetlinkvalue(pump, SPEED_PATTERN, 0)
        junctions = epanet.ENgetcount(EN.NODECOUNT) - epanet.ENgetcount(EN.TANKCOUNT)
        for node in range(1, junctions + 1):
            demand = epanet.ENgetnodevalue(node, EN.BASEDEMAND)
            epanet.ENsetnodevalue(node, EN.BASEDEMAND, self._load * demand)
        epanet.ENsettimeparam(EN.DURATION, _LONGEST_RUN)
        epanet.ENopenH()

    def reset(self) -> None:
        super().reset()
        self._epanet.ENinitH(0)
        self._time = 0
        self.steps: list[HydraulicStep] = []
        self._solve()

    def close(self) -> None:
        self._epanet.ENcloseH()
        self._epanet.ENclose()

    def advance(self, seconds: float) -> Motion:
        epanet = self._epanet
        price = self.named_disturbances["price"]
        end = self._time + round(seconds)
        cost = 0.0
        self._solve()
        while self._time < end:
            pressures = self._of_nodes(self._nodes, EN.PRESSURE)
            power = sum(epanet.ENgetlinkvalue(pump, EN.ENERGY) for pump in self._pumps)
            flow = sum(epanet.ENgetlinkvalue(pump, EN.FLOW) for pump in self._pumps)
            to_usual_step = self._usual_step - self._time % self._usual_step
            epanet.ENsettimeparam(EN.HYDSTEP, min(to_usual_step, end - self._time))
            length = epanet.ENnextH()
            paid = price * power * length / HOUR
            self._solve()
            pressures = np.minimum(pressures, self._of_nodes(self._nodes, EN.PRESSURE))
            pumps = self.positions.copy()
            self.steps.append(
                HydraulicStep(self._time, length, pressures, pumps, flow, price, paid, self.levels)
            )
            self._time += length
            cost += paid
        return Motion(self.state[None], -cost * self.plant.time_unit / seconds)

    def measure(self) -> Array:
        self._solve()
        if self._is_metered:
            self.disturbances[self.plant.disturbances.names.index("demand")] *= self._load
        return self.state

    @property
    def levels(self) -> Array:
        heads = self._of_nodes(self._tanks, EN.HEAD)
        return heads - self._of_nodes(self._tanks, EN.ELEVATION)

    def faults(self) -> list[str]:
        """Return a phrase for each tank that was shut, and for each pressure that was too low."""
        levels = np.array([step.levels for step in self.steps])
        pressures = np.array([step.pressures for step in self.steps])
        tanks = self._names[: len(self._tanks)]
        found = []
        for name, own, low, high in zip(tanks, levels.T, self._lowest, self._highest, strict=True):
            if own.min() < low + _SHUT:
                found.append(f"{name} empties")
            if own.max() > high - _SHUT:
                found.append(f"{name} fills")
        for name, own in zip(self._names[len(tanks) :], pressures.T, strict=True):
            if own.min() < self.plant.specs[name].min:
                found.append(f"{name} falls to {own.min():.2f}")
        return found

    def most_starts(self) -> int:
        """Return the most starts that any pump has made within 24 hours."""
        running = np.array([self.plant.inputs.initial, *(step.pumps for step in self.steps)])
        times = vector([step.time for step in self.steps])
        most = 0
        for starts in (np.diff(running, axis=0) > 0).T:
            since = times[starts, None] - times[starts]
            most = max(most, ((since >= 0) & (since < 24 * HOUR)).sum(axis=1).max(initial=0))
        return int(most)

    def cost_between(self, start: float, end: float = math.inf) -> float:
        return sum(step.cost for step in self.steps if start <= step.time < end)

    def levels_at(self, time: float) -> Array:
        return next(step.levels for step in self.steps if step.time + step.seconds >= time)

    def _solve(self) -> None:
        """Solve the network with the pumps as they stand, and note what its sensors would show."""
        for pump, position in zip(self._pumps, self.positions, strict=True):
            self._epanet.ENsetlinkvalue(pump, EN.STATUS, float(position > 0))
        self._epanet.ENrunH()
        values = [*self.levels, *self._of_nodes(self._nodes, EN.PRESSURE)]
        self.state = self.plant.states.ordered(dict(zip(self._names, values, strict=True)))

    def _of_nodes(self, nodes: list[int], code: int) -> Array:
        return vector([self._epanet.ENgetnodevalue(node, code) for node in nodes])
