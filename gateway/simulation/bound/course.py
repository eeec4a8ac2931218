"""What a plant does under a given sequence of inputs, on the simulator's own integrator."""

from dataclasses import dataclass

import numpy as np

from gateway.model import LIMIT_TOLERANCE, Array, Indexes, Integrator, Mask, Plant, middles
from gateway.simulation.bound.timeline import Timeline
from gateway.simulation.simulate import Run


@dataclass(frozen=True, eq=False)
class Course:
    """A run as the plant lived it. Each table has one row a stage."""

    edges: Array
    """The start of each stage, and then the end of the last, in seconds."""
    inputs: Array
    paths: Array
    """The state at several times in each stage. The last of them is the stage's end."""
    mean_profit: float

    @classmethod
    def of(cls, run: Run) -> "Course":
        """Return the course of a closed-loop run."""
        return cls(
            edges=np.cumsum([0.0, *(period.seconds for period in run.periods)]),
            inputs=np.array([period.inputs for period in run.periods]),
            paths=run.checked_paths,
            mean_profit=run.mean_profit,
        )

    @property
    def end(self) -> Array:
        """The state in which the run leaves the plant."""
        return self.paths[-1, -1]

    def stage_at(self, times: Array) -> Indexes:
        """Return the stage in which each time lies. The last one goes on for ever."""
        return np.searchsorted(self.edges[1:-1], times, side="right")

    def keeps_limits(self, plant: Plant) -> bool:
        """Return whether no limit is broken, but for one that the plant starts beyond."""
        is_beyond = plant.limit_excess(self.paths).max(axis=1) > LIMIT_TOLERANCE
        return not (is_beyond & ~self.recovering(plant)).any()

    def recovering(self, plant: Plant) -> Mask:
        """Return, by stage and state, whether it has been beyond its limits since the start."""
        starts = np.vstack([plant.states.initial, self.paths[:-1, -1]])
        return np.logical_and.accumulate(plant.limit_excess(starts) > 0)


def followed(
    plant: Plant, timeline: Timeline, inputs: Array, starts: Array | None = None
) -> Course:
    """Return the course under one row of `inputs` for each stage of the run.

    With `starts`, each stage begins at its row of them. An unstable plant needs that, since it
    would leave any plan that is followed with no feedback. It may raise `IntegrationError`.
    """
    integrator = Integrator(plant)
    count = timeline.run_stages
    state = plant.states.initial
    past = plant.timing.steady_past(plant.inputs.initial, plant.nominal)
    paths = []
    earned = -timeline.spending
    for stage, seconds in enumerate(timeline.durations[:count]):
        start = state if starts is None else starts[stage]
        disturbances = timeline.disturbances[stage]
        if plant.equations.prompt:
            taps = plant.timing.taps_now(inputs[stage], disturbances, past)
            start = plant.timing.with_prompt_outputs(start, inputs[stage], disturbances, taps)
        motion = integrator.advance(start, inputs[stage], disturbances, seconds, past)
        state, past = motion.end, motion.past
        paths.append(motion.path)
        earned += motion.mean_profit * seconds
    edges = timeline.edges[: count + 1]
    return Course(edges, inputs[:count], np.array(paths), float(earned / timeline.duration))


def still_inputs(plant: Plant, timeline: Timeline) -> Array:
    """Return the inputs of a plant that is left at its initial ones, but for its outages."""
    return np.where(np.isnan(timeline.imposed), plant.inputs.initial, timeline.imposed)


def resampled(course: Course, timeline: Timeline) -> tuple[Array, Array]:
    """Return the course's inputs and end states for each stage of another timeline."""
    stages = course.stage_at(middles(timeline.durations))
    return course.inputs[stages], course.paths[stages, -1]
