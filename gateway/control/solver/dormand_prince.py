"""One move on the accurate model, by an explicit method where the plant is not very stiff.

CVODES is made for long runs. Started anew for each move, it begins at first order with tiny steps,
and on a small plant it spends more on its bookkeeping than on the model. The Runge-Kutta pair of
Dormand and Prince (1980) is of fifth order from its first step. Its step, with the choice of the
next one's length, is a single CasADi function here, which can be compiled.

Each step's error is held to the tolerance in every state, where CVODES bounds only the mean square.
A move that takes too many steps, or has no finite solution, goes to CVODES after all. Times are in
*samples*, the equal parts of a move at whose ends its path is given. No step passes such an end.
"""

import casadi as ca
import numpy as np

from gateway.model import Array, Integrator, Motion, Plant
from gateway.model.buffered import Buffered, Compiler
from gateway.model.integrator import SAMPLES
from gateway.model.past import Past

_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
"""The weights of the earlier slopes in each stage. The last stage is the step's end."""
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
"""The weights of the slopes in the difference between the orders five and four."""
_SAFETY = 0.9
_LEAST_FACTOR = 0.2
_MOST_FACTOR = 5.0
"""The usual margin on the next step's length, and the bounds on its change."""
_MOST_STIFFNESS = 200.0
"""The period, in time constants of the fastest mode, up to which explicit steps are the quicker.

A step is stable over about three time constants.
"""
_MOST_INSTRUCTIONS = 2_000
"""The largest equations to be stepped like this. A step has six copies of them to compile."""
_STEPS_A_CALL = SAMPLES
"""The steps that are tried in one call of CasADi. A slow plant needs no more."""
_MOST_CALLS = 12
"""The calls after which a move goes to CVODES. A plant at that stiffness needs about ten."""
_SAMPLE_ENDS = np.arange(1.0, SAMPLES + 1)
_TIME, _STATE = 0, 2
"""Places in a row of progress, which is (time, the next step's length, state, slope)."""


class MoveIntegrator(Integrator):
    """An `Integrator` for single moves, which works out no profit."""

    def __init__(self, plant: Plant, tolerance: float, compiler: Compiler | None = None) -> None:
        """`tolerance` is a share of each state's scale."""
        self._explicit = DormandPrince(plant, tolerance, compiler) if _suits(plant) else None
        super().__init__(
            plant, tolerance, profit=False, compiler=None if self._explicit else compiler
        )

    def advance(
        self,
        state: Array,
        inputs: Array,
        disturbances: Array,
        duration: float,
        past: Past | None = None,
    ) -> Motion:
        """Return where the plant goes in `duration` seconds with its inputs held."""
        if self._explicit and past is None:
            path = self._explicit.path(state, inputs, disturbances, duration)
            if path is not None:
                return Motion(path, np.nan)
        return super().advance(state, inputs, disturbances, duration, past)


def _suits(plant: Plant) -> bool:
    """Return whether the plant is small, has plain differential equations, and is not too stiff."""
    if plant.has_memory:
        return False
    # An agent on a cluster checks its move by CVODES, and a replay must come to the same one.
    if plant.file.control.method == "sequential":
        return False
    if plant.rates.n_instructions() > _MOST_INSTRUCTIONS:
        return False
    jacobian = plant.jacobian(plant.states.initial, plant.inputs.initial, plant.nominal)
    stepped = np.setdiff1d(np.arange(len(plant.states)), plant.equations.prompt)
    by_state = jacobian[np.ix_(stepped, stepped)]
    if not np.isfinite(by_state).all():
        return False
    fastest_rate = np.abs(np.linalg.eigvals(by_state)).max(initial=0.0)
    return bool(fastest_rate * plant.period <= _MOST_STIFFNESS)


class DormandPrince:
    """The explicit method for one plant. It keeps work arrays, so it makes one path at a time."""

    def __init__(self, plant: Plant, tolerance: float, compiler: Compiler | None = None) -> None:
        self._plant = plant
        size = len(plant.states)
        start, step = _functions(plant, tolerance)
        if compiler:
            [step] = compiler([step])
        steps = step.mapaccum("steps", _STEPS_A_CALL)
        self._state = np.zeros(size)
        self._held = np.zeros(start.numel_in(1))
        """The inputs, the disturbances and the move's seconds."""
        self._held_by_step = np.zeros((_STEPS_A_CALL, len(self._held)))
        self._progress = np.zeros((1 + _MOST_CALLS * _STEPS_A_CALL, _STATE + 2 * size))
        """A row for the start, and one for after each step that is tried."""
        self._states = self._progress[:, _STATE : _STATE + size]
        self._start = Buffered(start, {0: self._state, 1: self._held}, {0: self._progress[0]})
        self._calls: list[tuple[Buffered, Array]] = []
        for first in range(0, _MOST_CALLS * _STEPS_A_CALL, _STEPS_A_CALL):
            rows = self._progress[first : first + 1 + _STEPS_A_CALL]
            call = Buffered(steps, {0: rows[0], 1: self._held_by_step}, {0: rows[1:]})
            self._calls.append((call, self._progress[: first + len(rows), _TIME]))

    def path(
        self, state: Array, inputs: Array, disturbances: Array, seconds: float
    ) -> Array | None:
        """Return the state at the end of each sample, or None if the steps do not get there."""
        self._state[:] = state
        self._held[: len(inputs)] = inputs
        self._held[len(inputs) : -1] = disturbances
        self._held[-1] = seconds
        self._held_by_step[:] = self._held
        if not self._start():
            return None
        for call, times in self._calls:
            if not call():
                return None
            if times[-1] == SAMPLES:
                path = self._states.take(times.searchsorted(_SAMPLE_ENDS), axis=0)
                return self._with_outputs(path, inputs, disturbances)
        return None

    def _with_outputs(self, path: Array, inputs: Array, disturbances: Array) -> Array | None:
        """Return the path with the outputs, which the steps leave out, if those are finite."""
        if not self._plant.equations.prompt:
            return path
        path = self._plant.timing.with_prompt_outputs(path, inputs, disturbances, np.zeros(0))
        return path if np.isfinite(path).all() else None


def _functions(plant: Plant, tolerance: float) -> tuple[ca.Function, ca.Function]:
    """Return (state, held) → the first row of progress, and (row, held) → the next row."""
    x, u, d = plant.rates.sx_in()
    seconds = ca.SX.sym("seconds")
    held = ca.vertcat(u, d, seconds)
    in_a_sample = seconds / SAMPLES * plant.equations.unlagged(x, u, d)
    slope_at = ca.Function("slope", [x, held], [in_a_sample])
    first_row = ca.densify(ca.vertcat(0, 1, x, slope_at(x, held)))

    time, wanted = ca.SX.sym("time"), ca.SX.sym("wanted")
    slope = ca.SX.sym("slope", x.numel())
    sample_end = ca.fmin(ca.floor(time) + 1, SAMPLES)
    # Equal steps to the sample's end leave no sliver. After the last sample they have no length.
    count = ca.fmax(ca.ceil((sample_end - time) / wanted), 1)
    length = (sample_end - time) / count
    slopes = [slope]
    for weights in _STAGES:
        end = x + length * _combined(weights, slopes)
        slopes.append(slope_at(end, held))

    allowed = tolerance * (plant.state_scale + ca.fabs(x))
    error = ca.norm_2(length * _combined(_ERROR, slopes) / allowed)
    # An error that is not a number fails this test, and `fmax` gives it the least factor.
    is_accepted = error <= 1
    factor = ca.fmin(ca.fmax(_SAFETY * error ** (-1 / 5), _LEAST_FACTOR), _MOST_FACTOR)
    reached = ca.if_else(count == 1, sample_end, time + length)
    next_row = ca.vertcat(
        ca.if_else(is_accepted, reached, time),
        ca.if_else(length > 0, factor * length, wanted),
        ca.if_else(is_accepted, ca.vertcat(end, slopes[-1]), ca.vertcat(x, slope)),
    )
    row = ca.vertcat(time, wanted, x, slope)
    return (
        ca.Function("start", [x, held], [first_row]),
        ca.Function("explicit_step", [row, held], [ca.densify(next_row)], {"cse": True}),
    )


def _combined(weights: tuple[float, ...], slopes: list[ca.SX]) -> ca.SX:
    return ca.horzcat(*slopes) @ ca.sparsify(ca.DM(weights))
