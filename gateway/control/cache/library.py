"""The designs of one plant under one set of conditions, each made once."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

from gateway.base.errors import BadInputError, UnsafeError
from gateway.control.cache.designs import load_design, save_design
from gateway.control.cache.native import compiled
from gateway.control.design.cases import Case, binding_cases
from gateway.control.design.conditions import Conditions
from gateway.control.design.design import Design, Regime
from gateway.control.design.designer import Designer
from gateway.control.design.yielding import with_room
from gateway.control.solver.solvers import Solvers
from gateway.control.windows.planner import WindowPlanner
from gateway.model import ALL_IN_SERVICE, Configuration, Plant


class Library:
    def __init__(
        self, plant: Plant, conditions: Conditions | None = None, solvers: Solvers | None = None
    ) -> None:
        if not plant.file.has_model:
            raise BadInputError(
                f"{plant.name} has no model to control by. Give it equations, "
                "or find its responses with `lempc steptest` and `lempc identify`."
            )
        self.conditions = conditions or Conditions.nominal(plant)
        self.plant = plant.narrowed(self.conditions.limits)
        self.solvers = solvers or Solvers(plant, compiled)
        self._designs: dict[Configuration, Design] = {}
        self._designers: dict[bytes, Designer] = {}
        self._rests: dict[tuple[Configuration, tuple[str, ...]], dict[str, float]] = {}

    def design(self, configuration: Configuration) -> Design:
        if configuration not in self._designs:
            design = load_design(self.plant, configuration, self.conditions)
            if design is None:
                normal = self.design(ALL_IN_SERVICE).regime if configuration.rests else None
                design = self.designer_for(configuration).design(configuration, normal)
                if not (design.optimum or configuration.rests):
                    design = self._yielding(design)
                save_design(self.plant, design, self.conditions)
            self._designs[configuration] = design
        return self._designs[configuration]

    def _yielding(self, conflicting: Design) -> Design:
        if not (wider := with_room(self.plant, self.conditions.vector)):
            return conflicting
        return Designer(wider, self.conditions.vector, self.solvers).design(ALL_IN_SERVICE, None)

    @property
    def normal(self) -> Regime:
        """The regime with every actuator in service, without which there is nothing to control."""
        design = self.design(ALL_IN_SERVICE)
        if design.regime is None:
            raise UnsafeError(
                f"{self.plant.name} cannot be controlled. {design.trouble} "
                "Check the rates and the limits, or give a [region]."
            )
        return design.regime

    def configuration(
        self, offline: Collection[str], already: Configuration = ALL_IN_SERVICE
    ) -> Configuration:
        """Those actuators out too, each at its `offline` value or else where it is best left."""
        equipment = self.plant.equipment
        members = (each for name in offline for each in equipment.acting(name))
        rests = {name: equipment.offline(name) for name in members if name not in already.offline}
        fixed = already.adding({name: rest for name, rest in rests.items() if rest is not None})
        holding = [name for name in rests if name not in fixed.offline]
        key = fixed, tuple(holding)
        if holding and key not in self._rests:
            regime = self.design(fixed).regime
            usual = regime.best if regime else None
            self._rests[key] = self.designer_for(fixed).choose_rests(fixed, holding, usual)
        return fixed.adding(self._rests.get(key, {}))

    def cases(self, configurations: Sequence[Configuration]) -> list[Case]:
        """Those that bind in normal operation, and with each of these out."""
        plant, normal, points = self.plant, self.normal.best, []
        for configuration in dict.fromkeys([ALL_IN_SERVICE, *configurations]):
            regime, inputs = self.design(configuration).regime, normal.inputs.copy()
            for index, rest in plant.by_input(configuration.rests).items():
                inputs[index] = rest
            known = plant.equipment.switched(self.conditions.vector, configuration.offline)
            points.append((regime.best if regime else replace(normal, inputs=inputs), known))
        return binding_cases(plant, points)

    def in_case(self, case: Case) -> "Library":
        """The case takes the place of all the mismatch, so its designs outlast a change in that."""
        plant, known = self.plant, self.conditions.vector
        known[plant.mismatch_from :] = 0.0
        known = plant.uncertainty.assuming(known, case.deviations)
        return Library(
            plant, replace(self.conditions, disturbances=tuple(known.tolist())), self.solvers
        )

    @cached_property
    def window_planner(self) -> WindowPlanner:
        return WindowPlanner(self.plant, self.solvers, self.normal)

    @property
    def designer(self) -> Designer:
        return self.designer_for(ALL_IN_SERVICE)

    def designer_for(self, configuration: Configuration) -> Designer:
        """With the parameters that its equipment puts in force."""
        disturbances = self.plant.equipment.switched(self.conditions.vector, configuration.offline)
        if (key := disturbances.tobytes()) not in self._designers:
            self._designers[key] = Designer(self.plant, disturbances, self.solvers)
        return self._designers[key]
