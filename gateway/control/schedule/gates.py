"""Inputs that act only while a machine runs, as a load does in `running * load`.

Such an input is *gated* by a switched one. While the machine is off it has no gradient, so a
linearization there could only start the machine at whatever load was last set, which may break a
limit. So its effect is taken with the machine on, and its change in stage k stands for the product

    running_k · (the change in the load)

which lies between `running_k` times the least change and `running_k` times the most. That is the
perspective formulation, and is exact for a plant that is linear in the load.
"""

import functools

import casadi as ca
import numpy as np

from gateway.model import Array, Mask, Plant

_KEPT_PLANTS = 4
"""For how many plants the gates are remembered. Each set of narrowed limits counts as a plant."""
_IDLE = 1e-6
"""The share of a stage under which a machine does not run in it. HiGHS leaves that much."""


class Gates:
    """One plant's gated inputs. Its methods take rows of inputs, in their own units."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._off = [spec.off for spec in plant.file.inputs.values()]
        self.switch_of: dict[int, int] = {}
        """By the index of each gated input, that of the switched input which gates it."""
        continuous = [each for each in range(len(plant.inputs)) if each not in plant.inputs.steps]
        for switch in plant.inputs.steps:
            gated = self._acting() & ~self._acting(without=switch)
            self.switch_of |= {index: switch for index in continuous if gated[index]}

    def opened(self, inputs: Array, index: int) -> Array:
        """Return the inputs with one input's machine at the nearest value at which it runs."""
        switch = self.switch_of[index]
        values = self._plant.inputs.steps[switch]
        on_values = values[values != self._off[switch]]
        opened = inputs.copy()
        opened[:, switch] = on_values[np.abs(inputs[:, [switch]] - on_values).argmin(axis=1)]
        return opened

    def running(self, inputs: Array, index: int) -> Array:
        """Return the share of each row's stage for which one input's machine runs."""
        switch = self.switch_of[index]
        off = self._off[switch]
        shares = (inputs[:, switch] - off) / (self.opened(inputs, index)[:, switch] - off)
        return np.asarray(shares.clip(0.0, 1.0))

    def changed(self, inputs: Array, changes: Array) -> Array:
        """Return the inputs after changes, in which that of a gated input is a product."""
        changed = inputs + changes
        for index in self.switch_of:
            running = self.running(changed, index)
            of_load = changes[:, index] / np.where(running > _IDLE, running, np.inf)
            changed[:, index] = inputs[:, index] + of_load
        return changed

    def _acting(self, without: int | None = None) -> Mask:
        """Mark the inputs that act at once on a rate or the profit, with any one machine off."""
        plant = self._plant
        x, u, d, taps = plant.equations.delayed.sx_in()
        held = ca.SX(u)
        if without is not None:
            held[without] = self._off[without]
        effects = ca.vertcat(plant.equations.delayed(x, held, d, taps), plant.profit(x, held, d))
        acts = np.array(ca.which_depends(effects, u, 1, False), dtype=bool)
        # What is on its way through a dead time was gated, if at all, at some other time.
        acts[[tap.source for tap in plant.equations.taps if tap.source < len(acts)]] = True
        return acts


@functools.lru_cache(maxsize=_KEPT_PLANTS)
def gates_of(plant: Plant) -> Gates:
    """Return a plant's gates, which are found only once."""
    return Gates(plant)
