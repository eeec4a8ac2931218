"""The designs of one plant under one set of conditions, each made once."""

from collections.abc import Collection
from functools import cached_property

from gateway.base.errors import UnsafeError
from gateway.cache.designs import load_design, save_design
from gateway.cache.native import compiled
from gateway.design.conditions import Conditions
from gateway.design.design import Design, Haven
from gateway.design.designer import Designer
from gateway.model.plant import Plant
from gateway.model.schedule import ALL_IN_SERVICE, Configuration
from gateway.solver.solvers import Solvers


class Library:
    def __init__(
        self, plant: Plant, conditions: Conditions | None = None, solvers: Solvers | None = None
    ) -> None:
        self.conditions = conditions or Conditions.nominal(plant)
        self.plant = plant.narrowed(self.conditions.limits)
        self.solvers = solvers or Solvers(plant, compiled)
        self._designs: dict[Configuration, Design] = {}
        self._rests: dict[tuple[Configuration, tuple[str, ...]], dict[str, float]] = {}

    def design(self, configuration: Configuration) -> Design:
        if configuration not in self._designs:
            design = load_design(self.plant, configuration, self.conditions)
            if design is None:
                normal = self.design(ALL_IN_SERVICE).haven if configuration.rests else None
                design = self.designer.design(configuration, normal)
                save_design(self.plant, design, self.conditions)
            self._designs[configuration] = design
        return self._designs[configuration]

    @property
    def normal(self) -> Haven:
        """The haven with every actuator in service, without which there is nothing to control."""
        design = self.design(ALL_IN_SERVICE)
        if design.haven is None:
            raise UnsafeError(
                f"{self.plant.name} cannot be controlled. {design.trouble} "
                "Check the rates and the limits, or give a [region]."
            )
        return design.haven

    def configuration(
        self, offline: Collection[str], already: Configuration = ALL_IN_SERVICE
    ) -> Configuration:
        """Those actuators out too, each at its `offline` value or else where it is best left."""
        specs = {
            name: self.plant.file.inputs[name] for name in offline if name not in already.offline
        }
        fixed = already.adding({n: s.offline for n, s in specs.items() if s.offline is not None})
        holding = [name for name in specs if name not in fixed.offline]
        key = fixed, tuple(holding)
        if key not in self._rests:
            self._rests[key] = self.designer.choose_rests(fixed, holding) if holding else {}
        return fixed.adding(self._rests[key])

    @cached_property
    def designer(self) -> Designer:
        return Designer(self.plant, self.conditions.vector, self.solvers)
