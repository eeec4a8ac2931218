"""A stable set that is a union of level sets (Pakkiriswamy and Sarma): a chain of regions."""

from collections.abc import Iterable

import numpy as np

from gateway.control.design.design import Regime
from gateway.control.design.designer import Designer
from gateway.control.design.upper_plan import NEIGHBOUR_FILL
from gateway.model import Array, Plant

MAX_LINKS = 200
_STRIDES = (0.85, 0.6, 0.3)
"""How far towards a region's edge the next centre is looked for, in the order tried."""
_COVERED_FILL = 0.3
_SAME = 0.05


class Chain:
    """The regions of one configuration. It grows as it is asked to reach further."""

    def __init__(self, plant: Plant, designer: Designer, links: Iterable[Regime]) -> None:
        self._plant, self._designer, self.links = plant, designer, list(links)
        self._beyond_reach: list[Array] = []

    def cover(self, states: Array, inputs: Array) -> None:
        """Reach the steady state nearest to a point, as far as regions are found that overlap."""
        if min(link.region.fill(states) for link in self.links) <= _COVERED_FILL:
            return
        steady = self._designer.steady_near(self.links[0].configuration, states, inputs)
        if (
            steady is None
            or min(link.region.fill(steady.states) for link in self.links) <= _COVERED_FILL
        ):
            return
        scale = self._plant.state_scale
        if any(
            np.linalg.norm((each - steady.states) / scale) < _SAME for each in self._beyond_reach
        ):
            return
        link: Regime | None = min(self.links, key=lambda each: self._distance(each, steady.states))
        while (
            link and link.region.fill(steady.states) > _COVERED_FILL and len(self.links) < MAX_LINKS
        ):
            if link := self._next(link, steady.states, steady.inputs):
                self.links.append(link)
            else:
                self._beyond_reach = [*self._beyond_reach[-MAX_LINKS:], steady.states]

    def _next(self, last: Regime, center: Array, inputs: Array) -> Regime | None:
        region = last.region
        for stride in _STRIDES:
            share = min(stride / np.sqrt(region.fill(center)), 1.0)
            near = (
                region.center + share * (center - region.center),
                region.inputs + share * (inputs - region.inputs),
            )
            link = self._designer.regime_near(last.configuration, *near)
            if link is None or self._distance(link, center) > (1 - share / 2) * self._distance(
                last, center
            ):
                continue
            # Each must hold the other's centre, so that the plant can go both ways.
            if (
                max(region.fill(link.region.center), link.region.fill(region.center))
                <= NEIGHBOUR_FILL
            ):
                return link
        return None

    def _distance(self, link: Regime, center: Array) -> float:
        return float(np.linalg.norm((link.region.center - center) / self._plant.state_scale))
