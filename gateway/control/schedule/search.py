"""The search for the best schedule: sequential quadratic programming with a trust region.

A *schedule* is an MPC's plan of the inputs until the plant has settled. A *switched* input takes
only certain values, and a *kink* is a corner in a formula. A variable's *scale* is its range, or
else its typical size.

Each round linearizes the plant along the schedule in hand, solves a program for the best change
within the trust region, and simulates the changed schedule with the full model. The change is
accepted if it breaks the limits no more than the program expected, or else if it lowers the merit
function

    merit = cost + LIMIT_PENALTY · Σ (periods of an interval) · limit_weights · (excess at its end)

where an excess is how far a state is beyond its limit, in scales. If the change is rejected, the
trust region shrinks. There are two special cases:

- For a linear plant with a linear profit and known gains, the program is exact: one round does.
- A switched input has no small steps, so the merit need not fall from round to round. The best of a
  few rounds is taken.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.steady import SteadyState
from gateway.control.mpc.restarts import CLEAR_GAIN, other_guesses
from gateway.control.schedule.billing import Billing
from gateway.control.schedule.cost import Cost, ProfitSlopes
from gateway.control.schedule.errors import SearchError
from gateway.control.schedule.gates import gates_of
from gateway.control.schedule.grid import Grid, switched_periods
from gateway.control.schedule.prediction import Prediction, Predictor, Sensitivities
from gateway.control.schedule.program import (
    LIMIT_PENALTY,
    Program,
    constraint_rows,
    solve_by_rank,
    solve_continuous,
)
from gateway.control.schedule.switching import Switching
from gateway.control.solver.foreseen_steps import across_steps_at
from gateway.control.solver.problem import Problem, Trajectory
from gateway.model import (
    LIMIT_TOLERANCE,
    Array,
    Indexes,
    IntegrationError,
    Integrator,
    Plant,
    Situation,
    middles,
)

_MOST_ROUNDS = 6
"""The most rounds of a search. They bound a step's time, and the next cycle carries on."""
_MOST_SWITCHED_ROUNDS = 4
"""The most rounds with switched inputs. They are fewer, since each solves an integer program."""
_MOST_SEARCHES = 4
"""The most searches from a far guess. One that still breaks a limit by then is given up."""
_FULL_RADIUS = 1.0
"""The trust region's first radius, in scales. It lets an input cross its whole range."""
_SHRINK = 0.3
"""The factor by which the trust region shrinks.

A linearization's error goes as the square of the change, so this cuts it about tenfold.
"""
_SMALL_CHANGE = 0.02
"""The change, in scales, below which the search stops and leaves the rest to the next cycle."""
_CLOSE_PREDICTION = 10 * LIMIT_TOLERANCE
"""How far, in scales, a state may be from its linear prediction for switched inputs to stand.

If it is further, the values were chosen by a poor model, even though no limit may be broken.
"""
_STEP_ALLOWANCE = 1.001
"""A switched input's least radius, as a multiple of its largest step, to allow for rounding."""


@dataclass(frozen=True, eq=False)
class _Trial:
    """The outcome of one round: a changed schedule, and how well the full model bears it out."""

    prediction: Prediction
    change: Array
    """The change in each stage's inputs, in scales, stage after stage."""
    model_error: float
    """How much worse the simulation is than the program expected, in scales."""
    merit: float

    @property
    def is_borne_out(self) -> bool:
        """Whether the simulation agrees with what the program expected."""
        return self.model_error < LIMIT_TOLERANCE


class Search:
    """The search for one problem's schedule. `tools` are the plant's, and outlast the search.

    Where a method's `is_whole` is false, switched inputs are duty cycles in every stage: they may
    take any mix of their values. That is far faster to solve.
    """

    def __init__(
        self,
        plant: Plant,
        tools: tuple[Integrator, ProfitSlopes],
        situation: Situation,
        problem: Problem,
        grid: Grid,
    ) -> None:
        integrator, profit = tools
        self._plant = plant
        self._situation = situation
        self._posed = problem
        self._problem = problem
        """The problem that is being solved, with the limits that foreseen steps call for."""
        self._grid = grid
        self._kinks = profit.kinks
        self._is_profit_rounded = profit.is_rounded
        self._predictor = Predictor(plant, integrator, situation, grid)
        billing = Billing.of(plant, situation, grid, grid.lengths)
        self._cost = Cost(plant, profit, problem, grid, self._predictor.outlook, billing)
        has_linear_profit = not (len(profit.curved) or billing)
        self._is_exact = bool(plant.linear) and has_linear_profit and not plant.uncertainty

    def best(self, guess: Trajectory | None, *, is_whole: bool = True) -> Prediction | None:
        """Return what `solve` does, or None where that raises `SearchError`."""
        try:
            return self.solve(guess, is_whole=is_whole)
        except SearchError:
            return None

    def solve(self, guess: Trajectory | None, *, is_whole: bool = True) -> Prediction:
        """Return the best schedule that is found from the guess, or raise `SearchError`."""
        start = self._first_prediction(guess)
        if np.array_equal(self._grid.stages.lower, self._grid.stages.upper):
            return start
        checks = self._grid.checks
        along = self._trajectory(start)
        outlook = self._predictor.outlook
        self._problem = across_steps_at(self._plant, self._posed, along, checks, outlook)
        if self._is_exact:
            return self._round(start, _FULL_RADIUS, is_whole=is_whole).prediction
        if self._plant.inputs.steps:
            return self._best_of_rounds(start, is_whole=is_whole)
        return self._descend(start)

    def reviewed(self, found: Prediction, best: SteadyState) -> Prediction:
        """Return the schedule, or a clearly better one if it is stuck at a local optimum."""
        if self._is_exact:
            return found
        grid = self._grid
        plan = self._trajectory(found)
        _, first_intervals = np.unique(grid.stage_of, return_index=True)
        problem = replace(self._posed, outlook=self._predictor.outlook[first_intervals])
        for guess in other_guesses(self._plant, self._kinks, problem, plan, best):
            rival = self._converged(guess)
            if rival is not None and self._is_clearly_better(rival, found):
                found = rival
        return found

    def _is_clearly_better(self, rival: Prediction, found: Prediction) -> bool:
        """Compare by the merit or, if the rival keeps the plant's own limits, by the cost alone.

        The few rounds of a search leave a new schedule a little inside its back-offs. The merit
        charges heavily for that, though the next cycles will put it right.
        """
        plant = self._plant
        # A schedule's cost is a sum over the periods, where a region's is a mean.
        clear_gain = CLEAR_GAIN * self._grid.lengths.sum() / plant.period
        if self._merit(rival) < self._merit(found) - clear_gain:
            return True
        keeps_limits = plant.limit_excess(rival.path).max() <= 0
        return keeps_limits and self._cost.value(rival) < self._cost.value(found) - clear_gain

    def _converged(self, guess: Trajectory) -> Prediction | None:
        """Search again and again from a far guess, as no later cycle will carry on from it."""
        found = None
        for _ in range(_MOST_SEARCHES):
            better = self.best(guess)
            if better is None or (found and self._merit(better) >= self._merit(found)):
                break
            found = better
            guess = self._trajectory(found)
        return found

    def _trajectory(self, prediction: Prediction) -> Trajectory:
        grid = self._grid
        return Trajectory(grid.stages.ends, prediction.inputs, grid.checks, prediction.path)

    def _first_prediction(self, guess: Trajectory | None) -> Prediction:
        """Simulate the guess or, failing that, inputs that stay where they are."""
        stages = self._grid.stages
        if guess:
            with contextlib.suppress(SearchError):
                return self._predict(stages.admit_all(guess.inputs_at(middles(stages.durations))))
        return self._predict(stages.admit_all(np.tile(stages.previous, (len(stages), 1))))

    def _descend(self, around: Prediction) -> Prediction:
        """Improve a schedule of continuous inputs by the trust-region method."""
        radius = _FULL_RADIUS
        failures = []
        for _ in range(_MOST_ROUNDS):
            try:
                trial = self._round(around, radius, is_whole=False)
            except SearchError as error:
                failures.append(error)
                radius *= _SHRINK
                continue
            if (self._plant.linear or self._kinks.count) and not self._is_progress(trial, around):
                trial = self._second_order_correction(trial, radius)
            size = float(np.abs(trial.change).max())
            is_progress = self._is_progress(trial, around)
            if is_progress:
                around = trial.prediction
            if self._is_profit_rounded:
                # A small change only shows that the rounded model has settled, so it is sharpened.
                radius *= _SHRINK
                continue
            if not is_progress:
                radius = _SHRINK * size
            if size < _SMALL_CHANGE and (trial.is_borne_out or radius < size):
                break
        if len(failures) == _MOST_ROUNDS:
            raise failures[-1]
        return around

    def _is_progress(self, trial: _Trial, around: Prediction) -> bool:
        """Return whether the trial's schedule should replace the one that it was made around."""
        # Keeping the limits says nothing of the cost if the change went across a kink.
        # Nor does it where wear has a price, since the program lacks the curvature of its rate.
        is_trusted = trial.is_borne_out and not (self._kinks.count or self._situation.wear_prices)
        return is_trusted or trial.merit < self._merit(around)

    def _second_order_correction(self, trial: _Trial, radius: float) -> _Trial:
        """Solve again from where the trial has really led, and return the two changes as one.

        A linear plant's sensitivities have the plant file's gains. With a learnt gain a little off
        those, any step along a limit passes it, and would be rejected however well it did
        elsewhere. So would a step along a curved limit, where a kink has the merit judge each step.
        """
        try:
            corrected = self._round(trial.prediction, radius, is_whole=False)
        except SearchError:
            return trial
        return replace(corrected, change=trial.change + corrected.change)

    def _best_of_rounds(self, around: Prediction, *, is_whole: bool) -> Prediction:
        """Return the first schedule of switched inputs that is borne out, or else the best.

        The guess is not a candidate, since it may break the rules on run times and starts. A
        profit with a kink needs every round, as each rounds the corner less than the last.
        """
        trials: list[_Trial] = []
        for number in range(_MOST_SWITCHED_ROUNDS):
            try:
                trial = self._round(around, _FULL_RADIUS * _SHRINK**number, is_whole=is_whole)
            except SearchError:
                if not trials:
                    raise
                break
            if trial.is_borne_out and not self._is_profit_rounded:
                return trial.prediction
            trials.append(trial)
            around = trial.prediction
        return min(trials, key=lambda each: each.merit).prediction

    def _round(self, around: Prediction, radius: float, *, is_whole: bool) -> _Trial:
        """Find the best change within the radius and simulate it, or raise `SearchError`."""
        whole_stages = switched_periods(self._plant) if is_whole else 0
        sensitivities = self._predictor.sensitivities(around)
        rows, ranks = constraint_rows(self._plant, self._problem, self._grid, around, sensitivities)
        lower, upper = self._change_bounds(around, radius, whole_stages)
        hessian, gradient = self._cost.quadratic_model(around, sensitivities, radius)
        program = Program(hessian, gradient, lower, upper, rows)
        program = self._cost.with_peak(program, around, sensitivities)
        ranks = np.pad(ranks, (0, len(program.rows.lower) - len(ranks)))
        change = self._best_change(program, ranks, around, is_whole=is_whole)[: around.inputs.size]
        prediction = self._predict(self._changed_inputs(around, change, whole_stages))
        model_error = self._model_error(around, sensitivities, change, prediction)
        return _Trial(prediction, change, model_error, self._merit(prediction))

    def _change_bounds(
        self, around: Prediction, radius: float, whole_stages: int
    ) -> tuple[Array, Array]:
        """Return the least and the most of each change, by the input limits and the trust region.

        In the first `whole_stages`, a switched input may always go to a neighbouring value.
        """
        stages = self._grid.stages
        scale = self._plant.input_scale
        radii = np.full(around.inputs.shape, radius)
        for index, values in self._plant.inputs.steps.items():
            largest_step = np.diff(values).max() / scale[index]
            radii[:whole_stages, index] = max(radius, _STEP_ALLOWANCE * largest_step)
        lower = np.maximum((stages.lower - around.inputs) / scale, -radii)
        upper = np.minimum((stages.upper - around.inputs) / scale, radii)
        return lower.ravel(), upper.ravel()

    def _best_change(
        self, program: Program, ranks: Indexes, around: Prediction, *, is_whole: bool
    ) -> Array:
        """Solve the program: by HiGHS if there are switched inputs, or if DAQP fails on it."""
        plant = self._plant
        if not plant.inputs.steps:
            with contextlib.suppress(SearchError):
                return solve_by_rank(program, ranks, solve_continuous)
        switching = Switching(plant, self._situation, self._grid, self._cost, around, is_whole)
        return solve_by_rank(program, ranks, switching.solve)

    def _changed_inputs(self, around: Prediction, change: Array, whole_stages: int) -> Array:
        """Return the inputs after the change, exactly within their bounds and at their values."""
        stages = self._grid.stages
        changes = change.reshape(around.inputs.shape) * self._plant.input_scale
        inputs = gates_of(self._plant).changed(around.inputs, changes)
        inputs = inputs.clip(stages.lower, stages.upper)
        for stage in range(whole_stages):
            # An actuator that is out may have been left between two of its values.
            is_free = stages.lower[stage] < stages.upper[stage]
            inputs[stage, is_free] = self._plant.inputs.snapped(inputs[stage])[is_free]
        return inputs

    def _predict(self, inputs: Array) -> Prediction:
        """Simulate a schedule, or raise `SearchError`."""
        try:
            return self._predictor.predict(inputs)
        except IntegrationError as error:
            raise SearchError(f"a schedule could not be simulated: {error}") from error

    def _model_error(
        self, around: Prediction, sensitivities: Sensitivities, change: Array, actual: Prediction
    ) -> float:
        """Return how much further beyond a limit the simulation goes than the program expected.

        With switched inputs, any deviation beyond `_CLOSE_PREDICTION` counts too.
        """
        scale = self._plant.state_scale
        visible = len(self._plant.visible)
        expected = around.path.copy()
        expected[:, :visible] += sensitivities.visible @ change * scale[:visible]
        error = float((self._excesses(actual.path) - self._excesses(expected)).max())
        if self._plant.inputs.steps:
            deviations = np.abs(actual.path - expected) / scale
            error = max(error, float(deviations[:, :visible].max()) - _CLOSE_PREDICTION)
        return error

    def _excesses(self, path: Array) -> Array:
        """Return how far each state is beyond its limits at each check, in scales."""
        return self._problem.excesses(self._plant, path)

    def _merit(self, prediction: Prediction) -> float:
        """Return the merit function: the cost, plus the penalty on broken limits."""
        excess = self._grid.lengths @ self._excesses(prediction.path) @ self._plant.limit_weights
        return self._cost.value(prediction) + LIMIT_PENALTY * float(excess) / self._plant.period
