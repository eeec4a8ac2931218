"""The limits that an operator sets in the DCS, of which the last pair that made sense holds."""

import math
from collections.abc import Mapping
from dataclasses import replace

from gateway.connections.opcua.numbers import to_model
from gateway.connections.site.roles import Role
from gateway.connections.site.site import Site
from gateway.model import Limit, Limits


class LimitTags:
    def __init__(self, site: Site) -> None:
        self.site = site
        self._good: dict[str, Limit] = {}
        self._off: list[str] = []

    @property
    def limits(self) -> Limits:
        return *self._good.values(), *(Limit(name, is_off=True) for name in self._off)

    def observe(self, values: Mapping[tuple[str, Role], float]) -> dict[str, str]:
        """Take in the operator's limit tags, and return what is wrong with each variable's pair.

        A bad tag comes as NaN, and keeps its last value.
        """
        crossings, variables = {}, self.site.plant.visible.names
        self._off = [name for name in variables if values.get((name, Role.ENABLED)) == 0]
        for name, tag in self.site.tags.items():
            sides = ("lower", "upper") if tag.scale > 0 else ("upper", "lower")
            bounds = {
                side: to_model(tag, values[name, role])
                for side, role in zip(sides, (Role.LOW, Role.HIGH), strict=True)
                if not math.isnan(values.get((name, role), math.nan))
            }
            if bounds:
                last = self._good.get(name, Limit(name))
                pair = replace(
                    last,
                    lower=bounds.get("lower", last.lower),
                    upper=bounds.get("upper", last.upper),
                )
                crossings[name] = self._crossing(pair)
                if not crossings[name]:
                    self._good[name] = pair
        return crossings

    def _crossing(self, pair: Limit) -> str:
        """Say how a pair of limits crosses, or return nothing if it does not.

        One tag alone can cross the plant file's other limit. An input's limits may be equal.
        """
        file, name = self.site.plant.file, pair.name
        if not (spec := (file.process_variables | file.inputs).get(name)):
            return ""
        low, high = max(pair.lower, spec.min), min(pair.upper, spec.max)
        if low < high or (low == high and name in file.inputs):
            return ""
        kept = "The last good pair holds" if name in self._good else "The plant file's limits hold"
        return (
            f"The limits of {name} are crossed: the low one is {low:g} and the high one {high:g}. "
            f"{kept} until its tags are corrected in the DCS."
        )
