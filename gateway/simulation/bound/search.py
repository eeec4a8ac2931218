"""The search for the best run of a scenario.

Ipopt solves the smooth problem from several starts, which also gives the worth of what a run leaves
in store. HiGHS then settles switched inputs and, in a linear plant, kinks. The result is followed
on the simulator's integrator, and the search is repeated on finer elements if the two disagree.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gateway.base.errors import GatewayError
from gateway.model import Array, IntegrationError, Plant
from gateway.simulation.bound.course import Course, followed, resampled, still_inputs
from gateway.simulation.bound.element import Element
from gateway.simulation.bound.integer import solve_with_integers
from gateway.simulation.bound.program import Program, Solution
from gateway.simulation.bound.smooth import SmoothSolver
from gateway.simulation.bound.timeline import lay_out
from gateway.simulation.simulate import Scenario

_MOST_VARIABLES = 100_000
"""The largest program that is tried. Ipopt needs minutes for one of this size."""
_CUTS = (1, 3, 9)
"""The elements in a stage, from one try to the next."""
_ACCURACY = 2e-3
"""The share of a state's scale by which a stage's end may be off, or a peak pass a limit."""
_TIME_CONSTANTS = 4.0
"""A sequel lasts this many of the plant's slowest time constant, so that the run is forgotten."""
_MOST_RUNS = 4.0
"""It lasts at most this many runs, which is time to use up any store that a run could empty."""
_LINEARIZATIONS = 3
"""How often a plant that is switched and not linear is linearized, each time at the last result."""
_SHARES_OF_RANGE = (0.85, 0.3)
"""Where in their ranges the inputs are in the further starts. A high one leaves a dead zone."""


class NoBoundError(GatewayError):
    """The best run cannot be had. The message says why."""


@dataclass(frozen=True, eq=False)
class BestRun:
    """The best run that was found, and what is known about it."""

    course: Course
    worth: Array
    """What one unit of each state, left at the end, adds to a run's mean profit."""
    shortfall: float | None
    """The most by which any run could have a higher mean profit. None if that is not known."""
    has_sequel: bool
    """Whether the plant can go on after the run. If not, what is left has no worth."""

    def valued(self, course: Course, end: Array) -> float:
        """Return the mean profit of a course, with the worth of what it leaves beyond that end."""
        return course.mean_profit + float(self.worth @ (course.end - end))


def best_run(
    plant: Plant, scenario: Scenario, ours: Course | None = None, *, overrun: float = 0.0
) -> BestRun:
    """Return the best run with foresight, or raise `NoBoundError`.

    `ours` is the controller's own run, which is one of the starts. With an `overrun`, the run must
    also be able to keep the limits if its first window lasts longer by that share of its length.
    It learns of that only at the booked end, and is paid as if the work had ended on time.
    """
    if any(fault.strength for fault in scenario.faults):
        raise NoBoundError("what a weakened actuator can do depends on where it was when it failed")
    if plant.timing.charge:
        raise NoBoundError("the search for it takes no account of a charge on the peak")
    plant = plant.with_parameters(scenario.true_parameters)
    element = Element(plant)
    for sequel in _sequels(plant, scenario.duration):
        timeline = lay_out(plant, scenario, sequel)
        for cuts in _CUTS:
            program = Program(plant, element, timeline, ours, cuts)
            if overrun and scenario.outages:
                late, booked_end = _running_late(scenario, overrun)
                program.keep_open(lay_out(plant, late, 0.0), booked_end)
            if len(program.system.lower) > _MOST_VARIABLES:
                raise NoBoundError("the run is too long for a plant of this size. Shorten it")
            if (found := _solved(program, ours)) is None:
                break
            solution, worth, shortfall = found
            if course := _confirmed(program, solution, ours):
                return BestRun(course, worth, shortfall, has_sequel=sequel > 0)
        else:
            raise NoBoundError("the plant moves too fast within a period to be followed")
    raise NoBoundError("no run was found that keeps every limit")


def _running_late(scenario: Scenario, overrun: float) -> tuple[Scenario, float]:
    """Return the scenario in which the first window overruns, and that window's booked end."""
    first = min(scenario.outages, key=lambda each: each.end)
    late = replace(first, end=first.end + overrun * (first.end - first.start))
    return replace(scenario, outages=[*scenario.outages, late]), first.end


def _sequels(plant: Plant, duration: float) -> list[float]:
    """Return the lengths of sequel to try. Some plants cannot keep their limits for long."""
    slopes = plant.jacobian(plant.states.initial, plant.inputs.initial, plant.nominal)
    slowest = np.abs(np.linalg.eigvals(slopes[:, : len(plant.states)]).real).min()
    longest = _MOST_RUNS * duration
    settling = _TIME_CONSTANTS / max(slowest, _TIME_CONSTANTS / longest)
    dead_time = max((tap.delay for tap in plant.equations.taps), default=0.0)
    horizon = plant.file.control.horizon * plant.period
    return sorted({max(settling + dead_time, horizon), horizon, 0.0}, reverse=True)


def _solved(program: Program, ours: Course | None) -> tuple[Solution, Array, float | None] | None:
    """Return the best solution that is found, with the `worth` and the `shortfall` of a run."""
    element = program.element
    solver = SmoothSolver(program)
    guesses = list(_guesses(program, ours))
    solution = solver.best_from(guesses[:1] if element.is_linear else guesses)
    if solution is None:
        return None
    worth = solution.worth

    is_switched = bool(program.plant.inputs.steps)
    if not element.is_linear:
        whole = _with_whole_switching(program, solver, solution) if is_switched else solution
        return (whole, worth, None) if whole else None
    if not (is_switched or element.kinks):
        return solution, worth, 0.0
    if exact := solve_with_integers(program, solution.values):
        return exact[0], worth, exact[1]
    return None if is_switched else (solution, worth, None)


def _guesses(program: Program, ours: Course | None) -> Iterator[Array]:
    """Yield the starts: our run, standing still, and the inputs high and low in their ranges."""
    plant, timeline = program.plant, program.timeline
    if ours:
        yield program.guess(*resampled(ours, timeline))
    still = still_inputs(plant, timeline)
    states = np.tile(plant.states.initial, (len(still), 1))
    yield program.guess(still, states)
    for share in _SHARES_OF_RANGE:
        inputs = plant.inputs.lower + share * plant.input_scale
        yield program.guess(np.tile(inputs, (len(still), 1)), states)


def _with_whole_switching(
    program: Program, solver: SmoothSolver, relaxed: Solution
) -> Solution | None:
    """Return the best of a few schedules, each from a linearization and then made to fit."""
    around = relaxed.values
    fitted: list[Solution] = []
    for _ in range(_LINEARIZATIONS):
        if (linear := solve_with_integers(program, around)) is None:
            break
        is_whole = program.system.is_whole
        if fitted and np.allclose(linear[0].values[is_whole], around[is_whole], atol=0.5):
            break
        around = linear[0].values
        if found := solver.best_from([around], keeps_switching=True):
            fitted.append(found)
            around = found.values
    return max(fitted, key=lambda solution: solution.earned, default=None)


def _confirmed(program: Program, solution: Solution, ours: Course | None) -> Course | None:
    """Return the solution's course on the simulator's integrator, or None if that differs."""
    plant = program.plant
    states = program.states(solution)
    with contextlib.suppress(IntegrationError):
        course = followed(plant, program.timeline, program.inputs(solution), states[:-1])
        errors = np.abs(course.paths[:, -1] - states[1:]) / plant.state_scale
        excesses = plant.limit_excess(course.paths).max(axis=1)
        if ours:
            excesses[ours.recovering(plant)[ours.stage_at(course.edges[:-1])]] = 0.0
        if max(errors[:, ~program.element.is_output].max(initial=0.0), excesses.max()) <= _ACCURACY:
            return course
    return None
