"""A plant as the controller knows it: the variables, limits and equations of its plant file.

The *state* vector has the file's states and outputs, which are *visible*, and then the *hidden*
states that realize its transfer functions, or *responses*. The *disturbance vector* has the file's
disturbances, then a *switch* for each piece of equipment, which is one while that is out, and then
the *mismatch*: an offset in each state's rate, and each uncertain parameter's *deviation* in halves
of its range. A variable's *scale* is its range, or else its typical size. Most tolerances are
given as shares of it.
"""

import copy
import hashlib
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import expm

from gateway.base.bundled import PLANT_SUFFIX, locate
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.tomlfile import validate
from gateway.model.arrays import Array, Indexes, Mask, vector
from gateway.model.counters import find_counters, find_dormant
from gateway.model.equations import Equations
from gateway.model.equipment import EquipmentList
from gateway.model.forecast import Forecast
from gateway.model.inheritance import read_plant_data
from gateway.model.linear import LinearMotion
from gateway.model.moving_limits import InputLimits, moving_limits, resolved, usual_range
from gateway.model.natural_limits import NaturalLimits
from gateway.model.past import Past, Series
from gateway.model.pattern import WEEK
from gateway.model.plant_checks import (
    check_equipment,
    check_names,
    check_schedulable,
    check_services,
    keys_against_a_schedule,
)
from gateway.model.plant_file import SECONDS_PER_TIME_UNIT, PlantFile, State
from gateway.model.rules import Rules
from gateway.model.service import Service, services_in
from gateway.model.situation import Outage
from gateway.model.timing import Timing
from gateway.model.uncertainty import Uncertainty
from gateway.model.variables import Limit, Limits, Variables

LIMIT_TOLERANCE = 2e-4
"""A state breaks a limit when it is beyond it by more than this share of its scale."""
_RANK_WEIGHT = 0.02
"""The weight of a limit in a solver's penalty, as a share of that of the next higher priority."""
_PERIODS_OF_WEAR = 1000
"""A worn state that has no range is scaled by how far it goes in this many periods."""

USABLE_MARGIN = 300.0
"""The seconds in which a person can see that a window is `ready`, and get to the valve."""
_HAND_OVER_PERIOD = 60.0
"""The seconds in which a cycle can be solved, and a pump can stop and be read back as stopped."""

_VERSION_DIGITS = 8
"""A version goes into every cycle's record, and need only tell one plant's files apart."""


def _hand_over_period(file: PlantFile, ready_margin: float) -> float:
    """Return the seconds between the cycles in which a crew is given an actuator.

    Unless the plant file sets it, that is the period, if no crew would notice so long a wait.
    """
    period = file.control.period
    default = period if period <= min(ready_margin, USABLE_MARGIN) else _HAND_OVER_PERIOD
    return min(file.control.hand_over_period or default, period)


class Plant:
    """The model that a plant file describes, checked and ready to evaluate.

    Rates are per second, whatever the file's `time_unit`. Everything else is in the file's units.
    """

    def __init__(self, file: PlantFile) -> None:
        file = resolved(file)
        self.file = file
        self.name = file.name
        self.period = file.control.period
        self.ready_margin = file.control.ready_margin or min(self.period, USABLE_MARGIN)
        """The seconds before its maintenance window by which an actuator is ready for the crew."""
        self.hand_over_period = _hand_over_period(file, self.ready_margin)
        """The seconds between the cycles in which an actuator is handed over or taken back."""
        self.has_extra_cycles = self.hand_over_period < self.period
        """Whether those cycles are made between the regular ones, as `cadence.py` lays out."""
        check_equipment(file)
        check_services(file)
        self.equipment, self.uncertainty = EquipmentList(file), Uncertainty(file)
        self.services = services_in(file, self.equipment)
        self.equations = Equations(file)
        self.rates, self.profit = self.equations.rates, self.equations.profit
        self.timing = Timing(file, self.equations)
        unseen = State(rate="0", initial=0.0, measured=False)
        self.specs = file.process_variables | {each.name: unseen for each in self.equations.hidden}
        """What the plant file says of each entry of the state vector, by name."""
        self.states = _variables(self.specs, self.equations.initial)
        self.worn = np.isin(self.states.names, list(self.equations.degradation.restored))
        """Which states a service restores. They drift for good, so the plant is never steady."""
        self.inputs = _variables(file.inputs)
        self.input_limits = InputLimits.of(file, self.inputs)
        self.headrooms = {e.headroom: e for e in moving_limits(file, "process_variables")}
        """By the name of its output, each limit of a state or an output that is a disturbance."""
        self.disturbances = _variables(file.disturbances)
        patterns = enumerate(spec.pattern for spec in file.disturbances.values())
        self.patterns = {index: pattern for index, pattern in patterns if pattern}
        """The daily or weekly profiles by disturbance's index, on a simulation's clock."""
        self.mismatch_from = len(self.disturbances) + len(file.switches)
        """The index in a disturbance vector at which the mismatch begins."""
        self.nominal = np.zeros(self.mismatch_from + len(self.states) + len(self.uncertainty))
        self.nominal[: len(self.disturbances)] = self.disturbances.initial
        """The disturbance vector of the model as written: all in service, and no mismatch."""
        self.rules = Rules(
            list(file.rules), self.equations.rule_excess, self.inputs, self.mismatch_from
        )
        self._check_rules()
        self.noise = vector([spec.noise or 0.0 for spec in self.specs.values()])
        """The standard deviation of each state's sensor, or zero if none is given."""
        self.calm = float(self.noise.any()) if file.control.calm is None else file.control.calm
        """The strength of move suppression. By default it is one with noise, and else zero."""
        self.input_scale = self.inputs.upper - self.inputs.lower
        self.max_rates = vector([spec.max_rate or math.inf for spec in file.inputs.values()])
        self.time_unit = SECONDS_PER_TIME_UNIT[file.time_unit]
        self._jacobian = _jacobian(self.rates)
        self.state_scale = self._state_scale()
        self.states = self._without_limits_behind_wear()
        self.profit_scale = self._profit_scale()
        self.priorities = np.array([spec.priority for spec in self.specs.values()])
        self.limit_weights = _limit_weights(self.priorities, self.states)
        self.has_memory = bool(self.equations.taps or self.equations.hidden)
        """Whether past inputs still act on it unseen, through dead time or a response's lags."""
        self.natural_limits = NaturalLimits(self)
        self.counters = find_counters(self) & ~self.worn & (not keys_against_a_schedule(file))
        """Which states only ever grow. No stability region could hold such a state."""
        self.dormant = find_dormant(self) & (not keys_against_a_schedule(file))
        """Which states the inputs move only at times. No region could hold those either."""
        wears = self.worn.any() and not keys_against_a_schedule(file)
        has_no_region = bool(self.counters.any() or self.dormant.any() or wears)
        has_joint_terms = bool(self.rules or self.timing.charge)
        self.is_scheduled = (
            self.has_memory or bool(self.inputs.steps) or has_no_region or has_joint_terms
        )
        """Whether its MPC is a *schedule*, which predicts until the plant has settled."""
        self.linear = LinearMotion.of(self.equations, self.period) if self.is_scheduled else None
        """The step responses of a scheduled plant that is linear and cannot run away, or None."""
        check_names(file)
        if self.is_scheduled:
            check_schedulable(file)

    def __reduce__(self) -> tuple[type["Plant"], tuple[PlantFile], dict[str, object]]:
        """Another process builds the equations for itself, and takes any narrowed limits."""
        limits = {"states": self.states, "inputs": self.inputs, "input_limits": self.input_limits}
        return Plant, (self.file,), limits

    def __copy__(self) -> "Plant":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @property
    def visible(self) -> Variables:
        """The states and the outputs, without what realizes the responses."""
        hidden = len(self.equations.hidden)
        return self.states.picked(range(len(self.states) - hidden)) if hidden else self.states

    def shown(self, state: Array) -> dict[str, float]:
        """Return the visible part of a state, by name."""
        return dict(zip(self.visible.names, map(float, state), strict=False))

    def parameter(self, name: str) -> float:
        """Return a parameter's value, or raise `BadInputError` if there is none of that name."""
        if name not in self.file.parameters:
            hint = suggest(name, self.file.parameters)
            raise BadInputError(f"{self.name} has no parameter '{name}'. {hint}")
        return self.file.parameters[name]

    def with_parameters(self, values: Mapping[str, float]) -> "Plant":
        """Return the plant built anew with other values for some of its parameters."""
        for name in values:
            self.parameter(name)
        return Plant(
            self.file.model_copy(update={"parameters": self.file.parameters | dict(values)})
        )

    def narrowed(self, limits: Limits) -> "Plant":
        """Return the plant with an operator's limits. They can only narrow the file's."""
        plant = copy.copy(self)
        off = {limit.name for limit in limits if limit.is_off}
        with_them = [name for name, each in self.headrooms.items() if each.variable in off]
        also_off = tuple(Limit(name, is_off=True) for name in with_them)
        plant.states = self.states.narrowed((*limits, *also_off))
        plant.inputs = self.inputs.narrowed(limits)
        narrowings = (*self.input_limits.narrowings, *limits)
        plant.input_limits = replace(self.input_limits, narrowings=narrowings)
        return plant

    def under(self, disturbances: Array) -> "Plant":
        """Return the plant with the values that these disturbances give to its inputs' limits."""
        if not self.input_limits.moving:
            return self
        plant = copy.copy(self)
        plant.inputs = self.input_limits.under(disturbances)
        return plant

    def forecast(
        self, series: Mapping[int, Mapping[float, float]], zone: tzinfo | None = None
    ) -> Forecast | None:
        """Return values by disturbance and time laid over the patterns, or None with neither.

        With no `zone` the clock is a simulation's, on which time zero is the start of a Monday.
        """
        patterns = {index: replace(each, zone=zone) for index, each in self.patterns.items()}
        return Forecast.of(series, len(self.nominal), patterns) if series or patterns else None

    @cached_property
    def untagged(self) -> Mask:
        """Which entries of a disturbance vector are disturbances that nothing measures."""
        untagged = np.zeros(len(self.nominal), dtype=bool)
        untagged[: len(self.disturbances)] = [
            not spec.measured for spec in self.file.disturbances.values()
        ]
        return untagged

    @property
    def tagged_disturbances(self) -> list[str]:
        """The names of the disturbances that are measured."""
        return [name for name, spec in self.file.disturbances.items() if spec.measured]

    def disturbance_vector(self, values: Array) -> Array:
        """Return the nominal disturbance vector, with the finite `values` in its first entries."""
        known = self.nominal.copy()
        np.copyto(known[: len(values)], values, where=np.isfinite(values))
        return known

    def with_untagged(self, disturbances: Array, forecast: Forecast | None, time: float) -> Array:
        """Return the disturbances with each one that is not measured taken from the forecast.

        `disturbances` may be a whole disturbance vector, or only its first entries.
        """
        if not self.untagged.any():
            return disturbances
        told = forecast.in_force(time, self.nominal) if forecast else self.nominal
        count = len(disturbances)
        return np.where(self.untagged[:count], told[:count], disturbances)

    def narrowing(self, name: str, low: float | None, high: float | None) -> Limit:
        """Return an operator's limit, checked. A side that is None stays as the file has it."""
        specs = self.file.process_variables | self.file.inputs
        if name not in specs:
            raise BadInputError(
                f"{self.name} has no state or input '{name}'. {suggest(name, specs)}"
            )
        least, most = specs[name].min, specs[name].max
        if not least <= (least if low is None else low) < (most if high is None else high) <= most:
            raise BadInputError(
                f"Limits can only be narrowed, within {least:g} to {most:g}, "
                "and the lower must be below the upper."
            )
        return Limit(name, -math.inf if low is None else low, math.inf if high is None else high)

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The inputs of each agent of a distributed method. By default each has one."""
        named = self.file.groups or {name: [name] for name in self.inputs.names}
        return {group: list(map(self.actuator_index, names)) for group, names in named.items()}

    @property
    def idle_backups(self) -> Limits:
        """The limits that hold each backup actuator where it is not in use."""
        specs = self.file.inputs.items()
        return tuple(Limit(name, spec.initial, spec.initial) for name, spec in specs if spec.backup)

    @property
    def profit_unit(self) -> str:
        """The unit of the profit rate, as it is shown to people."""
        money, time = self.file.economics.unit, self.file.time_unit
        return f"{money}/{time}" if money else f"per {time}"

    @cached_property
    def fingerprint(self) -> str:
        """A digest that is the same for two files with the same content, whatever their layout."""
        return hashlib.sha256(repr(self.file.model_dump()).encode()).hexdigest()

    @property
    def version(self) -> str:
        """The start of the `fingerprint`, by which people and records name this plant file."""
        return self.fingerprint[:_VERSION_DIGITS]

    def without_extra_cycles(self) -> "Plant":
        """Return the plant for a caller that can make cycles only a period apart."""
        if not self.has_extra_cycles:
            return self
        control = self.file.control.model_copy(update={"hand_over_period": self.period})
        return Plant(self.file.model_copy(update={"control": control}))

    def jacobian(self, state: Array, inputs: Array, disturbances: Array) -> Array:
        """Return the rates' Jacobian, with a column for each state and then for each input."""
        return np.nan_to_num(self._jacobian(state, inputs, disturbances).full())

    def sensitivity(self, state: Array, inputs: Array, disturbances: Array) -> Array:
        """Return the rates' Jacobian in the deviations of the uncertain parameters."""
        return self.mismatch_effects(state, inputs, disturbances)[:, len(state) :]

    def mismatch_effects(self, state: Array, inputs: Array, disturbances: Array) -> Array:
        """Return the rates' Jacobian in the whole mismatch: the offsets, then the deviations."""
        if not (self.file.outputs or self.uncertainty or self.worn.any()):
            return np.eye(len(state))
        return np.nan_to_num(self._sensitivity(state, inputs, disturbances).full())

    def response(self, state: Array, inputs: Array, disturbances: Array, seconds: float) -> Array:
        """Return how far each parameter's deviation moves the states in that time, inputs held."""
        pushes = self.sensitivity(state, inputs, disturbances)
        return self.response_to(pushes, state, inputs, disturbances, seconds)

    def response_to(
        self, pushes: Array, state: Array, inputs: Array, disturbances: Array, seconds: float
    ) -> Array:
        """Return how far each column of `pushes` on the rates moves the states in that time."""
        size = len(state)
        block = np.zeros((size + pushes.shape[1],) * 2)
        block[:size, :size] = self.jacobian(state, inputs, disturbances)[:, :size]
        block[:size, size:] = pushes
        with np.errstate(all="ignore"):
            return np.nan_to_num(expm(block * seconds)[:size, size:])

    @cached_property
    def _sensitivity(self) -> ca.Function:
        x, u, d = self.rates.sx_in()
        slopes = ca.jacobian(self.rates(x, u, d), d)[:, self.mismatch_from :]
        return ca.Function("sensitivity", [x, u, d], [slopes])

    @cached_property
    def mismatch_scale(self) -> Array:
        """The scale of each entry of the mismatch. An offset counts by its effect in one period."""
        return np.append(self.state_scale / self.period, np.ones(len(self.uncertainty)))

    def mismatch_of(self, checkpoint: Mapping[str, Any]) -> Array:
        """Return the mismatch vector from a cycle's stored record, which has it by name."""
        offsets = [checkpoint["mismatch"][name] for name in self.states.names]
        return np.append(offsets, self.uncertainty.deviations(checkpoint.get("parameters", {})))

    def past_of(self, checkpoint: Mapping[str, Any]) -> Past | None:
        """Return the earlier inputs and disturbances, and any peak, in a cycle's stored record.

        The result is None if the record lacks one that the plant needs, or if the plant needs none.
        """
        saved, series = checkpoint.get("past", {}), {}
        sources = *self.inputs.names, *self.disturbances.names
        for source, memory in self.timing.memories.items():
            if (own := saved.get(sources[source])) is None:
                return None
            series[source] = Series(vector([math.inf, *own[0]]), vector(own[1]), memory)
        charge = self.timing.charge
        peak = (charge.restored(checkpoint) or charge.new_interval()) if charge else None
        return Past(series, peak) if series or peak else None

    @cached_property
    def driving(self) -> Mask:
        """Which entries of a disturbance vector move a state or a limit, as no price does."""
        driving = np.zeros(len(self.nominal), dtype=bool)
        driving[self.rates.jac_sparsity(0, 2).get_col()] = True
        driving[len(self.disturbances) :] = False
        return driving | self.input_limits.sources(len(driving))

    def linearize(self, state: Array, inputs: Array, disturbances: Array) -> tuple[Array, Array]:
        """Return (A, B) of x⁺ = A x + B u for small deviations, with u held over one period."""
        size = len(self.states)
        block = np.zeros((size + len(self.inputs),) * 2)
        block[:size] = self.jacobian(state, inputs, disturbances)
        with np.errstate(all="ignore"):
            sampled = expm(block * self.period)
        return sampled[:size, :size], sampled[:size, size:]

    def limit_excess(self, states: Array) -> Array:
        """Return how far each state is beyond its limits, in scales. It is negative inside them.

        The visible states alone will do.
        """
        count = states.shape[-1]
        beyond = np.maximum(self.states.lower[:count] - states, states - self.states.upper[:count])
        return np.where(np.isfinite(states), beyond / self.state_scale[:count], np.inf)

    def added_excess(self, start: Array, path: Array) -> float:
        """Return how many scales a path goes further beyond a limit than its start was."""
        return float((self.limit_excess(path) - np.maximum(self.limit_excess(start), 0)).max())

    def outage(self, name: str, start: float, end: float) -> Outage:
        """Return an outage of an actuator, a sensor or equipment, by a name as it was typed."""
        known, name = self.bookable, self.equipment.called(name) or name
        alike = [each for each in known if each.casefold() == name.strip().casefold()]
        if name.strip() not in known and len(alike) != 1:
            raise BadInputError(
                f"{self.name} has no actuator or sensor '{name}'. {suggest(name, known)}"
            )
        if not start < end:
            raise BadInputError(
                "The window ends before it starts, or as it starts. Give a later end."
            )
        return Outage(alike[0] if len(alike) == 1 else name.strip(), start, end)

    @property
    def bookable(self) -> list[str]:
        """The names that maintenance can be booked for: inputs, sensors and equipment."""
        sensors = (name for name, spec in self.specs.items() if spec.measured)
        return [*self.inputs.names, *sensors, *self.equipment.takes]

    def service_titled(self, title: str) -> Service | None:
        """Return the service whose windows go by this name, if there is one."""
        return next((each for each in self.services.values() if each.title == title), None)

    def services_among(self, names: Collection[str]) -> list[Service]:
        """Return the services whose titles are among some names, such as those that are out."""
        return [each for each in self.services.values() if each.title in names]

    def by_input(self, rests: Iterable[tuple[str, float]]) -> dict[int, float]:
        """Return the values at which actuators are left, by input index, without any equipment."""
        names = self.inputs.names
        return {names.index(name): rest for name, rest in rests if name in names}

    @property
    def variable_names(self) -> tuple[str, ...]:
        """The names of the visible states, the inputs and the disturbances."""
        return *self.visible.names, *self.inputs.names, *self.disturbances.names

    def check_variables(self, names: Iterable[str]) -> None:
        """Raise `BadInputError` for the first name that is not a variable's."""
        for name in names:
            if name not in self.variable_names:
                hint = suggest(name, self.variable_names)
                raise BadInputError(f"{self.name} has no variable '{name}'. {hint}")

    def actuator_index(self, name: str) -> int:
        """Return an input's index, or raise `BadInputError` if there is none of that name."""
        if name not in self.inputs.names:
            hint = suggest(name, self.inputs.names)
            raise BadInputError(f"{self.name} has no actuator '{name}'. {hint}")
        return self.inputs.names.index(name)

    def _check_rules(self) -> None:
        """Refuse rules that no move can keep, at the start or at some time of the patterns."""
        if not self.rules:
            return
        cases = {tuple(self.nominal): "with the disturbances at their initial values"}
        if patterns := self.forecast({}):
            for time in patterns.between(0.0, WEEK).times:
                disturbances = patterns.in_force(time, self.nominal)
                values = self.disturbances.named(disturbances[: len(self.disturbances)])
                shown = ", ".join(f"{name} = {value:g}" for name, value in values.items())
                cases.setdefault(tuple(disturbances), f"when the patterns have {shown}")
        for case, when in cases.items():
            self.rules.check_can_be_kept(self.under(vector(case)).inputs, vector(case), when)

    def _state_scale(self) -> Array:
        """Return each state's scale: its range, or else its magnitude or how far it can move."""
        states = self.states
        lower = states.lower.copy()
        upper = states.upper.copy()
        for index, name in enumerate(self.file.process_variables):
            lower[index], upper[index] = usual_range(self.file, name)
        _, response = self.linearize(states.initial, self.inputs.initial, self.nominal)
        sizes = [
            np.abs(states.initial),
            np.abs(upper - states.initial),
            np.abs(states.initial - lower),
            np.abs(response) @ self.input_scale,
        ]
        wear_rates = np.nan_to_num(states.ordered(self.equations.degradation.typical))
        sizes.append(np.abs(wear_rates) * _PERIODS_OF_WEAR * self.period)
        size = np.max(np.nan_to_num(sizes, posinf=0.0), axis=0)
        span = upper - lower
        scale = np.where(np.isfinite(span), span, np.where(size > 0, size, 1.0))
        for index, name in enumerate(states.names):
            if limit := self.headrooms.get(name):
                scale[index] = scale[states.names.index(limit.variable)]
        known = self.shown(scale) | self.inputs.named(self.input_scale)
        known |= self.disturbances.named(np.abs(self.disturbances.initial))
        for index, each in enumerate(self.equations.hidden, len(self.visible)):
            scale[index] = known[each.like] or 1.0
        return scale

    def _without_limits_behind_wear(self) -> Variables:
        """Return the states without each limit on which a service leaves one, to wear away from it.

        A controller backs off from a limit, and would wear a clean plant on purpose to do so.
        """
        degradation = self.equations.degradation
        lower = self.states.lower.copy()
        upper = self.states.upper.copy()
        for name, restored in degradation.restored.items():
            index = self.states.names.index(name)
            if restored == lower[index] and degradation.only_moves(name, 1.0):
                lower[index] = -math.inf
            if restored == upper[index] and degradation.only_moves(name, -1.0):
                upper[index] = math.inf
        return replace(self.states, lower=lower, upper=upper)

    def _profit_scale(self) -> float:
        """Return the most that the profit changes when one state or input crosses its scale."""
        size, share = len(self.states), 0.1
        start = np.concatenate([self.states.initial, self.inputs.initial])
        steps = np.diag(share * np.concatenate([self.state_scale, self.input_scale]))
        base, *moved = (
            float(self.profit(point[:size], point[size:], self.nominal))
            for point in (start, *(start + steps))
        )
        changes = np.nan_to_num(np.abs(vector(moved) - base), posinf=0.0)
        return float(changes.max()) / share or 1.0


def load_plant(reference: str | Path, base: Path = Path()) -> Plant:
    """Return the plant in a file, or a bundled one by name."""
    path = locate(reference, PLANT_SUFFIX, base)
    data = read_plant_data(path)
    if "plant" in data and {"states", "outputs"}.isdisjoint(data):
        raise BadInputError(f"{path}: this is a site file. Name its plant file, {data['plant']}.")
    return plant_from(data, path)


def plant_from(data: dict[str, Any], source: object = "plant") -> Plant:
    """Return the plant in the parsed content of a file. Errors name `source`."""
    file = validate(PlantFile, data, source)
    with located(source):
        plant = Plant(file)
        plant.uncertainty.check()
        return plant


def _jacobian(rates: ca.Function) -> ca.Function:
    x, u, d = rates.sx_in()
    return ca.Function("jacobian", [x, u, d], [ca.jacobian(rates(x, u, d), ca.vertcat(x, u))])


def _variables(table: Mapping[str, Any], initial: Array | None = None) -> Variables:
    specs = table.values()
    steps = (getattr(spec, "values", ()) for spec in specs)
    return Variables(
        names=tuple(table),
        units=tuple(spec.unit for spec in specs),
        initial=vector([spec.initial for spec in specs]) if initial is None else initial,
        lower=vector([getattr(spec, "min", -math.inf) for spec in specs]),
        upper=vector([getattr(spec, "max", math.inf) for spec in specs]),
        steps={index: np.unique(values) for index, values in enumerate(steps) if values},
    )


def _limit_weights(priorities: Indexes, states: Variables) -> Array:
    """Return each limit's weight: one for the top priority, and far less for each below."""
    ranks = np.unique(priorities[np.isfinite(states.lower) | np.isfinite(states.upper)])
    return vector(_RANK_WEIGHT ** np.searchsorted(ranks[:-1], priorities))
