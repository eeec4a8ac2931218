"""The designs of one plant under one set of conditions, each made once.

A *design* is for one configuration, which is a set of actuators out of service. It has the best
steady state and the region of that configuration, or the reason why there is none. The
*conditions* are the disturbances and the limits in force. A design is slow to make, so each is
kept in memory and in the cache on disk.

A *regime* is such a steady state with its region. A *rest* is the value at which an actuator is
left while it is out, and a *case* is a corner of the uncertain parameters' ranges.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gateway.base.errors import BadInputError, UnsafeError
from gateway.control.cache.designs import load_design, save_design
from gateway.control.cache.native import compiled
from gateway.control.design.cases import Case, binding_cases
from gateway.control.design.conditions import Conditions
from gateway.control.design.design import Design, Regime
from gateway.control.design.designer import Designer
from gateway.control.design.held_wear import worn_to
from gateway.control.design.roaming import with_best_beyond_region
from gateway.control.design.steady import SteadyState
from gateway.control.design.yielding import with_room
from gateway.control.mpc.lempc import working_limits
from gateway.control.solver.solvers import Solvers
from gateway.control.windows.planner import WindowPlanner
from gateway.model import ALL_IN_SERVICE, Array, Configuration, Limit, Plant


class Library:
    """A plant's designs under one set of conditions, which are the nominal ones by default."""

    def __init__(
        self, plant: Plant, conditions: Conditions | None = None, solvers: Solvers | None = None
    ) -> None:
        if not plant.file.has_model:
            raise BadInputError(
                f"{plant.name} has no model to control by. Give it equations, "
                "or find its responses with `lempc steptest` and `lempc identify`."
            )
        self.conditions = conditions or Conditions.nominal(plant)
        self.plant = worn_to(plant.narrowed(self.conditions.limits), self.conditions.wear)
        """The plant, with the limits and the wear of the conditions."""
        self.solvers = solvers or Solvers(plant, compiled)
        self._designs: dict[Configuration, Design] = {}
        self._designers: dict[bytes, Designer] = {}
        """A designer for each disturbance vector, since equipment that is out changes that."""
        self._rests: dict[tuple[Configuration, tuple[str, ...]], dict[str, float]] = {}
        """The best rests of actuators that hold their position, by what else is out and by name."""

    def design(self, configuration: Configuration) -> Design:
        """Return a configuration's design, from memory, from disk, or else by making it."""
        if configuration.rests:
            return self._cached(configuration)
        return self._normal_design

    @cached_property
    def _normal_design(self) -> Design:
        """The design of normal operation. The control method has a say, so it is not cached."""
        return with_best_beyond_region(self.plant, self._cached(ALL_IN_SERVICE))

    def _cached(self, configuration: Configuration) -> Design:
        if configuration not in self._designs:
            design = load_design(self.plant, configuration, self.conditions)
            if design is None:
                design = self._new_design(configuration)
                save_design(self.plant, design, self.conditions)
            self._designs[configuration] = design
        return self._designs[configuration]

    def _new_design(self, configuration: Configuration) -> Design:
        """Make a configuration's design, or for normal operation the nearest that can be made."""
        if configuration.rests:
            normal = self._cached(ALL_IN_SERVICE).regime
            return self.designer_for(configuration).design(configuration, normal)
        design = self.designer.design(ALL_IN_SERVICE, None)
        if design.optimum:
            return design
        for plant, disturbances in self._easier_conditions():
            eased = Designer(plant, disturbances, self.solvers).design(ALL_IN_SERVICE, None)
            if eased.optimum:
                return eased
        return design

    def _easier_conditions(self) -> Iterator[tuple[Plant, Array]]:
        """Yield what to design normal operation for, if it has no steady state within the limits.

        That is the inputs' usual ranges for limits that move, the patterns' means, and limits of a
        low priority widened. The means are only for a first design, as a later hour of the day
        that has no steady state can keep the design that is in use.
        """
        plant = self.plant
        present = self.conditions.vector
        if plant.input_limits.moving:
            yield plant, present
        cyclic = list(plant.patterns)
        if cyclic and np.array_equal(present[cyclic], plant.nominal[cyclic]):
            means = present.copy()
            means[cyclic] = [pattern.mean for pattern in plant.patterns.values()]
            yield plant.under(means), means
        if wider := with_room(plant, present):
            yield wider, present

    @property
    def normal(self) -> Regime:
        """The regime with every actuator in service, without which there is nothing to control."""
        design = self.design(ALL_IN_SERVICE)
        if design.regime is None:
            remedy = "Check the rates and the limits, or give a [region]."
            if self.plant.rules:
                remedy = "Check the rates, the limits and the rules."
            if design.optimum is None and self.plant.driving.any():
                remedy += " If a forecast moves a disturbance, give its mean as its initial value."
            raise UnsafeError(f"{self.plant.name} cannot be controlled. {design.trouble} {remedy}")
        return design.regime

    def configuration(
        self,
        offline: Collection[str],
        already: Configuration = ALL_IN_SERVICE,
        expected: Array | None = None,
        planned: Array | None = None,
    ) -> Configuration:
        """Return the configuration with some actuators or equipment out, beside those `already`.

        Each actuator rests at its `offline` value. An actuator that has none holds its position,
        and is left where that is best. That is under the measured disturbances that are `expected`
        during the work, if they are given and the plant could also stay there under the present.
        The inputs that would be `planned` for that time are preferred to those of a steady state.
        """
        equipment = self.plant.equipment
        members = [each for name in offline for each in equipment.acting(name)]
        rests = {name: equipment.offline(name) for name in members if name not in already.offline}
        fixed = already.adding({name: rest for name, rest in rests.items() if rest is not None})
        holding = [name for name in rests if name not in fixed.offline]
        if not holding:
            return fixed
        if expected is not None:
            foreseen = fixed.adding(self._rests_under(expected, planned, fixed, holding))
            if self.design(foreseen).regime:
                return foreseen
        key = (fixed, tuple(holding))
        if key not in self._rests:
            regime = self.design(fixed).regime
            usual = regime.best if regime else None
            self._rests[key] = self.designer_for(fixed).choose_rests(fixed, holding, usual)
        return fixed.adding(self._rests[key])

    def _rests_under(
        self, measured: Array, planned: Array | None, fixed: Configuration, holding: Collection[str]
    ) -> dict[str, float]:
        """Return the best rests under other values of the measured disturbances."""
        disturbances = self._disturbances_in(fixed).copy()
        disturbances[: len(measured)] = measured
        plant = self.plant.under(disturbances)
        # The plant will run inside its back-offs, and the optimum without them has other inputs.
        lower, upper = (each.tolist() for each in working_limits(plant))
        backed_off = plant.narrowed(tuple(map(Limit, plant.visible.names, lower, upper)))
        usual = Designer(backed_off, disturbances, self.solvers).optimum(fixed)
        if usual and planned is not None:
            usual = replace(usual, inputs=planned)
        return Designer(plant, disturbances, self.solvers).choose_rests(fixed, holding, usual)

    def cases(self, configurations: Sequence[Configuration]) -> list[Case]:
        """Return the corners of the uncertain ranges that push a state hardest at a limit.

        They are sought in normal operation and in each of the configurations.
        """
        points = [
            (self._operating_point(each), self._disturbances_in(each))
            for each in dict.fromkeys([ALL_IN_SERVICE, *configurations])
        ]
        return binding_cases(self.plant, points)

    def _operating_point(self, configuration: Configuration) -> SteadyState:
        """Return a configuration's best steady state, or else normal operation with its rests."""
        normal = self.normal.best
        if regime := self.design(configuration).regime:
            return regime.best
        inputs = normal.inputs.copy()
        for index, rest in self.plant.by_input(configuration.rests).items():
            inputs[index] = rest
        return replace(normal, inputs=inputs)

    def _disturbances_in(self, configuration: Configuration) -> Array:
        """Return the disturbance vector with the switches on for the equipment that is out."""
        return self.plant.equipment.switched(self.conditions.vector, configuration.offline)

    def in_case(self, case: Case) -> "Library":
        """Return the library for a corner of the uncertain ranges.

        The case takes the place of all the estimated model mismatch, so that its designs outlast
        a change in that estimate.
        """
        plant = self.plant
        disturbances = self.conditions.vector
        disturbances[plant.mismatch_from :] = 0.0
        disturbances = plant.uncertainty.assuming(disturbances, case.deviations)
        conditions = replace(self.conditions, disturbances=tuple(disturbances.tolist()))
        return Library(plant, conditions, self.solvers)

    @cached_property
    def window_planner(self) -> WindowPlanner:
        """The planner of the ways through windows and back to these conditions' normal regime."""
        return WindowPlanner(self.plant, self.solvers, self.normal, self.design)

    @property
    def designer(self) -> Designer:
        """The designer for the plant with all its equipment in service."""
        return self.designer_for(ALL_IN_SERVICE)

    def designer_for(self, configuration: Configuration) -> Designer:
        """Return the designer for the parameters that a configuration's equipment puts in force."""
        disturbances = self._disturbances_in(configuration)
        key = disturbances.tobytes()
        if key not in self._designers:
            self._designers[key] = Designer(
                self.plant.under(disturbances), disturbances, self.solvers
            )
        return self._designers[key]
