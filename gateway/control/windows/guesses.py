"""The first guesses from which a window's plan or a hold time is solved.

A guess in which the state stands still is far from the truth while an actuator is out. On a stiff
plant, Newton's method can go from there to a root of the collocation equations that is not
physical, such as a negative concentration. A simulated guess starts it on the right branch.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gateway.control.design.steady import SteadyState
from gateway.control.solver.problem import Problem, Trajectory
from gateway.model import LIMIT_TOLERANCE, Array, IntegrationError, Integrator, Plant

_TOLERANCE = 1e-5
"""The integration tolerance of a guess, which need not be accurate."""


class Guesser:
    """The maker of first guesses for one plant's long plans."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._integrator = Integrator(plant, _TOLERANCE, profit=False)

    def in_turn(
        self, problem: Problem, best: SteadyState, relief: Callable[[], Array | None] | None = None
    ) -> Iterator[Trajectory]:
        """Yield any `simulated` guess, then standing still, and then the best steady state.

        If the best inputs break a limit, those of any `relief` are simulated, a row for each stage.
        """
        simulated = self.simulated(problem, best)
        if simulated is None and relief and (inputs := relief()) is not None:
            simulated = self._under(problem, inputs)
        if simulated:
            yield simulated
        yield standing(problem, problem.stages.previous, problem.state)
        yield standing(problem, best.inputs, best.states)

    def simulated(self, problem: Problem, best: SteadyState) -> Trajectory | None:
        """Return the motion with each input as near its best as may be, if it keeps the limits."""
        return self._under(problem, np.tile(best.inputs, (len(problem.stages), 1)))

    def _under(self, problem: Problem, wanted: Array) -> Trajectory | None:
        """Return the motion with the inputs as near those wanted as may be, if it keeps limits."""
        stages = problem.stages
        inputs = stages.admit_all(wanted)
        paths = [problem.state[None]]
        times = [np.zeros(1)]
        by_stage = zip(inputs, problem.disturbances_by_stage, stages.durations, strict=True)
        for held, disturbances, seconds in by_stage:
            try:
                path = self._integrator.advance(paths[-1][-1], held, disturbances, seconds).path
            except IntegrationError:
                return None
            if self._plant.limit_excess(path).max() > LIMIT_TOLERANCE:
                return None
            paths.append(path)
            times.append(times[-1][-1] + np.linspace(0.0, seconds, len(path) + 1)[1:])
        return Trajectory(stages.ends, inputs, np.concatenate(times), np.vstack(paths))


def standing(problem: Problem, inputs: Array, state: Array) -> Trajectory:
    """Return the guess that the plant is at one point all along."""
    end = problem.stages.ends[-1:]
    return Trajectory(end, inputs[None], end, state[None])
