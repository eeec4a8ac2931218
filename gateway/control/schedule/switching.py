"""The best change to a schedule whose inputs include switched ones, which take only some values.

The quadratic program in the changes becomes a mixed-integer linear program. A switched input u gets
a *choice* variable y[k, j] between zero and one, for each stage k and each value j but its off
value:

    u_k = off + Σ_j (value_j - off) y[k, j]        running_k = Σ_j y[k, j] ≤ 1

In the first stages the choices are whole numbers, and obey the machine's rules (see `run_rules`).
Later they may be fractions, which stand for a duty cycle. HiGHS takes no squares beside integers,
so it gets only a rough, piecewise linear model of the cost's curvature. Once it has chosen the
switched inputs, the quadratic program is solved again for the continuous ones.

A *schedule* is an MPC's plan of the inputs, and the *changes* to it are in shares of each input's
range, its *scale*. A *standby* is a machine that takes over from an actuator, and should be seen to
run during the *hand-over* of that actuator to a maintenance crew.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import eye_array

from gateway.control.schedule.cost import Cost
from gateway.control.schedule.errors import SearchError
from gateway.control.schedule.gates import gates_of
from gateway.control.schedule.grid import Grid, whole_stages
from gateway.control.schedule.mixed import MixedProgram
from gateway.control.schedule.prediction import Prediction
from gateway.control.schedule.program import Program, solve_continuous
from gateway.control.schedule.run_rules import LEAST_START_COST, RunRules
from gateway.control.schedule.standbys import UNPROVEN_PENALTY, Takeover, takeovers
from gateway.control.solver.deadline import seconds_left
from gateway.control.solver.qp import Rows
from gateway.model import Array, Indexes, Plant, Situation, vector

_TANGENTS = (0.03, 0.07, 0.15, 0.3, 0.6)
"""The sizes of change, in scales and each way, at which tangents stand in for a square.

Each is about twice the last, so that small and large changes have a like relative error.
"""
_SHARE_OF_TIME = 0.5
"""The share of the step's remaining time that HiGHS may use. The rest is for what follows it."""


@dataclass(frozen=True, eq=False)
class Switching:
    """Solves the programs for a change to the schedule `around`, with its switched inputs."""

    plant: Plant
    situation: Situation
    grid: Grid
    cost: Cost
    around: Prediction
    is_whole: bool = True
    """Whether the first stages have whole choices. If not, the program is far faster to solve."""

    def solve(self, program: Program, start: Array) -> Array:
        """Return the best change, or raise `SearchError`. HiGHS has no use for the `start`."""
        plant = self.plant
        mixed = MixedProgram()
        shape = self.around.inputs.shape
        gates = gates_of(plant)
        unknowns = mixed.variables(program.gradient, program.lower, program.upper)
        _add_soft_rows(mixed, program.rows, unknowns)
        # Any unknowns after the changes are those of a demand charge, and are continuous.
        places = np.arange(self.around.inputs.size).reshape(shape)
        by_input = unknowns[places]
        lower, upper = program.lower[places], program.upper[places]
        choices = {}
        for index in plant.inputs.steps:
            choices[index] = self._add_input(mixed, index, by_input[:, index])
        for index, switch in gates.switch_of.items():
            _add_gate(mixed, by_input[:, index], lower[:, index], upper[:, index], choices[switch])
        if self.is_whole:
            for takeover in takeovers(plant, self.situation, self.grid):
                _add_takeover(mixed, takeover, choices)
        is_switched = np.zeros(len(unknowns), dtype=bool)
        is_switched[places[:, list(plant.inputs.steps)]] = True
        continuous_hessian = program.hessian[np.ix_(~is_switched, ~is_switched)]
        _add_curvature(mixed, continuous_hessian, unknowns[~is_switched])
        rough = mixed.solve(_SHARE_OF_TIME * seconds_left())[unknowns]

        chosen = self.around.inputs + rough[places] * plant.input_scale
        room = np.ones(len(unknowns))
        for index in gates.switch_of:
            room[places[:, index]] = gates.running(chosen, index)
        with_switched_fixed = replace(
            program,
            lower=np.where(is_switched, rough, room * program.lower),
            upper=np.where(is_switched, rough, room * program.upper),
        )
        try:
            return solve_continuous(with_switched_fixed, rough)
        except SearchError:
            return rough

    def _add_input(self, mixed: MixedProgram, index: int, changes: Indexes) -> Indexes:
        """Add a switched input's choices and rules. Return the choices' places, as (stage, value).

        `changes` are the places of this input's change in each stage.
        """
        plant = self.plant
        stages = self.grid.stages
        count = len(stages)
        spec = plant.file.inputs[plant.inputs.names[index]]
        on_values = vector([value for value in plant.inputs.steps[index] if value != spec.off])
        costs = self.cost.switched_costs(self.around, index, np.append(spec.off, on_values))
        costs_above_off = costs[:, 1:] - costs[:, :1]
        is_whole = whole_stages(plant, self.grid) & self.is_whole
        # An actuator that is out may have been left between two of its values.
        is_free = stages.lower[:, index] < stages.upper[:, index]
        choices = mixed.variables(costs_above_off, 0.0, 1.0, whole=(is_whole & is_free)[:, None])
        # The last schedule's final stages were duty cycles, so those are left open.
        in_hand = self.around.inputs[:, index]
        is_decided = is_whole & is_free & np.isin(in_hand, plant.inputs.steps[index])
        mixed.suggest(choices[is_decided], 1.0 * (in_hand[is_decided, None] == on_values))

        # In scales above the off value, the chosen input less the change is the scheduled input.
        scale = plant.input_scale[index]
        chosen_input = np.kron(np.eye(count), (on_values - spec.off) / scale)
        scheduled = (self.around.inputs[:, index] - spec.off) / scale
        mixed.rows(scheduled, scheduled, (chosen_input, choices), (-np.eye(count), changes))
        running, _ = _running(choices)
        mixed.rows(0.0, 1.0, (running, choices))

        if is_whole.any():
            start_cost = max(self.cost.from_money(spec.start_cost), LEAST_START_COST)
            rules = RunRules(plant, self.situation, self.grid, index, running[is_whole], choices)
            rules.add_to(mixed, start_cost)
        return choices


def _running(choices: Indexes) -> tuple[Array, Indexes]:
    """Return the term that adds up each stage's choices, and so is one where the machine runs."""
    stage_count, value_count = choices.shape
    return np.eye(stage_count).repeat(value_count, axis=1), choices


def _add_gate(
    mixed: MixedProgram, changes: Indexes, lower: Array, upper: Array, choices: Indexes
) -> None:
    """Let a gated input change, within its bounds, only as far as its machine runs."""
    running, _ = _running(choices)
    own = np.eye(len(changes)), changes
    mixed.rows(0.0, np.inf, own, (-lower[:, None] * running, choices))
    mixed.rows(-np.inf, 0.0, own, (-upper[:, None] * running, choices))


def _add_soft_rows(mixed: MixedProgram, rows: Rows, changes: Indexes) -> None:
    """Add the quadratic program's rows, with a penalized slack each way for every soft one."""
    is_soft = np.isfinite(rows.penalties)
    below, above = mixed.variables(np.tile(rows.penalties[is_soft], (2, 1)))
    to_rows = eye_array(len(is_soft)).tocsc()[:, is_soft]
    mixed.rows(rows.lower, rows.upper, (rows.matrix, changes), (to_rows, below), (-to_rows, above))


def _add_takeover(mixed: MixedProgram, takeover: Takeover, choices: dict[int, Indexes]) -> None:
    """Make a standby run across a hand-over, if any runs in the window.

    The rows are soft, and give way only to the limits and the machines' rules:

        running_k ≤ needed                      for each standby, in each stage of the window
        Σ running_k + unproven_k ≥ needed       over the standbys, in each stage of the hand-over
    """
    across = np.flatnonzero(takeover.across)
    during = np.flatnonzero(takeover.during)
    if not (len(across) and len(during) and takeover.standbys):
        return
    needed = mixed.variables(np.zeros(1))
    unproven = mixed.variables(np.full(len(across), UNPROVEN_PENALTY))
    for index in takeover.standbys:
        running = _running(choices[index][during])
        mixed.rows(-np.inf, 0.0, running, (-np.ones((len(during), 1)), needed))
    mixed.rows(
        0.0,
        np.inf,
        *(_running(choices[index][across]) for index in takeover.standbys),
        (np.eye(len(across)), unproven),
        (-np.ones((len(across), 1)), needed),
    )


def _add_curvature(mixed: MixedProgram, hessian: Array, changes: Indexes) -> None:
    """Add a piecewise linear stand-in for ½ δᵀ hessian δ, where δ are the `changes`.

    The Hessian is lumped onto its diagonal by the sums of its rows. Each ½ δ² is then a variable
    that has to lie above the tangents at a few points a: it is at least a δ - ½ a².
    """
    curvatures = hessian.sum(axis=1)
    is_curved = curvatures > 0
    if not is_curved.any():
        return
    half_squares = mixed.variables(curvatures[is_curved])
    identity = np.eye(len(half_squares))
    for size in _TANGENTS:
        for point in (-size, size):
            tangent = -point * identity, changes[is_curved]
            mixed.rows(-(point**2) / 2, np.inf, (identity, half_squares), tangent)
