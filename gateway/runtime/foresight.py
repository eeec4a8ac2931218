"""From the present to a goal, with what has been worked out in the background so far."""

from dataclasses import dataclass, replace

from gateway.control.goal import Goal, choose_goal
from gateway.control.lempc import stage_durations
from gateway.design.conditions import Conditions
from gateway.design.design import Design, Haven
from gateway.model.plant import Plant
from gateway.model.schedule import Configuration, Outage
from gateway.planning.upper_layer import upper_durations
from gateway.runtime.courses import CourseDesk
from gateway.runtime.journal import Journal
from gateway.runtime.parts import Parts
from gateway.runtime.perception import Perception, Scene
from gateway.runtime.recovery import Recovery


@dataclass(frozen=True, eq=False)
class Aim:
    """A goal, and how far the background work had got when it was chosen."""

    goal: Goal
    conditions: Conditions
    awaited: tuple[Configuration, ...]
    """The designs that were asked for and not ready."""
    windows: tuple[Outage, ...]
    course_asked: float | None = None
    course_followed: float | None = None


class Foresight:
    def __init__(
        self, plant: Plant, parts: Parts, perception: Perception, journal: Journal
    ) -> None:
        self._plant, self._parts = plant, parts
        self._perception, self._journal = perception, journal
        method, planner = plant.file.control.method, parts.planner
        self.recovery = (
            Recovery(plant, planner, journal) if planner and method == "sensitivity" else None
        )
        self._courses = (
            CourseDesk(plant, planner, journal) if planner and method == "two_layer" else None
        )
        self._reach = (upper_durations if self._courses else stage_durations)(plant).sum()

    def look_ahead(self, scene: Scene, haven: Haven | None) -> tuple[Scene, Aim]:
        """`haven` is the one that the controller last had."""
        designs, courses, awaited = self._parts.designs, self._courses, []

        def design(configuration: Configuration) -> Design | None:
            if (found := designs.design(configuration)) is None:
                awaited.append(configuration)
            return found

        scene = self._keep_current(scene, haven or designs.normal)
        goal = choose_goal(self._plant, scene.situation, design, haven or designs.normal)
        if courses and not scene.hindrance:
            goal = courses.steer(scene.situation, goal, designs.conditions)
        if self._parts.live:
            designs.stock_up()
        return scene, Aim(
            goal,
            designs.conditions,
            tuple(awaited),
            self._perception.in_view(scene.situation.time),
            courses.asked_at if courses else None,
            courses.planned_at if courses and goal.course else None,
        )

    def _keep_current(self, scene: Scene, haven: Haven) -> Scene:
        designs, situation = self._parts.designs, scene.situation
        source = self._parts.forecasts
        self._journal.watch("forecast", source.trouble if source else "", "warning")
        if source and (forecast := source.latest):
            ahead = forecast.between(situation.time, situation.time + self._reach)
            situation = replace(situation, forecast=ahead)
        if self.recovery:
            situation = self.recovery.reconfigure(situation, designs.normal)
        if not scene.hindrance:
            settled = replace(situation, disturbances=scene.estimate.for_design)
            designs.keep_current(settled, haven, lambda text: self._journal.tell("design", text))
            self._parts.verdicts.keep_current(
                self._perception.windows.booked, situation, designs.conditions
            )
        self._journal.watch("design", designs.trouble)
        return self._perception.replanned(replace(scene, situation=situation))
