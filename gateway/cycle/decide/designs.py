"""The designs that the cycle works with, made and renewed in the background.

A design gives the stability region and the best steady state for one configuration, which is a set
of actuators out of service. Together they are its *regime*, and the *normal* regime has all in
service. It is valid under certain conditions: the disturbances, the model's mismatch and the limits
in force. The designs for one set of conditions are an *edition*. When the conditions move, a draft
edition is made beside the one in use. The cycle changes over once the draft has every design that
it is using, so that it never mixes two editions.
"""

import logging
import math
from collections.abc import Callable, Iterable

import numpy as np

from gateway.base.background_result import BackgroundResult
from gateway.control.design.conditions import REDESIGN_PERIODS, Conditions, outdated
from gateway.control.design.design import Design, Regime
from gateway.control.design.held_wear import wear_in
from gateway.cycle.worker import Worker
from gateway.maintenance.planner import Planner
from gateway.model import ALL_IN_SERVICE, Array, Configuration, Plant, Situation
from gateway.model.past import DAY

log = logging.getLogger(__name__)

_MISMATCH_SMOOTHING = 0.3
"""The weight of each cycle's estimate in the filtered mismatch that is designed for.

The filter's time constant is about three periods. With a much larger weight, one poor estimate
would cause a redesign. With a much smaller one, the designs would lag a real change.
"""
_MOST_DESIGNS_KEPT = 128
"""How many designs an edition keeps. The one that was asked for longest ago is dropped first.

This bounds the memory of a long run, since each value at which an actuator is left makes a new
configuration.
"""


class _Edition:
    """The designs for one set of conditions, each ordered when it is first asked for."""

    def __init__(
        self,
        worker: Worker[Planner],
        conditions: Conditions,
        period: float,
        normal: Design | None = None,
    ) -> None:
        """`normal` is the design with all in service, if that has already been made."""
        self._worker = worker
        self._period = period
        self.conditions = conditions
        self._designs: dict[Configuration, BackgroundResult[Design]] = {}
        """In the order in which they were last asked for."""
        if normal:
            self._designs[ALL_IN_SERVICE] = BackgroundResult(period, normal)

    def get(self, configuration: Configuration, now: float) -> Design | None:
        """Return a design, or None while it is being made.

        The cycle is waiting for the design, so an order that failed is repeated with no pause.
        """
        result = self._designs.pop(configuration, None) or BackgroundResult(self._period)
        self._designs[configuration] = result
        if len(self._designs) > _MOST_DESIGNS_KEPT:
            del self._designs[next(iter(self._designs))]
        if result.value is None and not result.is_pending:
            result.expect(self._worker.submit(Planner.design, configuration, self.conditions))
        self._collect(configuration, now)
        return result.value

    def order_one_spare(self, configurations: Iterable[Configuration], now: float) -> None:
        """Order the first of some designs that is lacking, unless any design is being made."""
        for configuration in self._designs:
            self._collect(configuration, now)
        if any(result.is_pending for result in self._designs.values()):
            return
        for configuration in configurations:
            result = self._designs.get(configuration)
            if result is None or result.is_retry_due(now):
                self.get(configuration, now)
                return

    def failures(self, configurations: Iterable[Configuration]) -> list[str]:
        """Return a sentence for each of some designs whose last order failed."""
        sentences = []
        for configuration in configurations:
            result = self._designs.get(configuration)
            if result and result.failure:
                reason = result.failure.reason
                sentences.append(
                    f"The design for {configuration} failed, and is ordered again: {reason}"
                )
        return sentences

    def _collect(self, configuration: Configuration, now: float) -> None:
        if self._designs[configuration].collect(now):
            for sentence in self.failures([configuration]):
                log.warning("%s", sentence)


class BackgroundDesigns:
    """The cycle's source of designs. No call waits for a design to be made."""

    def __init__(self, plant: Plant, worker: Worker[Planner], first: Design) -> None:
        """`first` is the nominal design with all in service, so that there is always a regime."""
        assert first.regime is not None
        self._plant = plant
        self._worker = worker
        self.normal = first.regime
        """The regime with every actuator in service, from the edition in use."""
        self._edition = _Edition(worker, Conditions.nominal(plant), plant.period, first)
        self._draft: _Edition | None = None
        self._last_drafted = self._edition.conditions
        """The conditions of the last draft, whether or not it was adopted."""
        self._last_drafted_at = -math.inf
        self._refusal = ""
        """Why the last draft was not adopted; empty if it was."""
        self._is_cycling = False
        """Whether the conditions are only one part of a load cycle that the forecast shows."""
        self._filtered_mismatch: Array = np.zeros(len(plant.mismatch_scale))
        self._in_use: set[Configuration] = set()
        """The configurations that were asked for since the last `keep_current`."""
        self._now = 0.0
        """The time of the last `keep_current`."""

    @property
    def conditions(self) -> Conditions:
        """The conditions for which the designs in use were made."""
        return self._edition.conditions

    @property
    def trouble(self) -> str:
        """The reason why a design that the cycle needs is lacking or out of date; empty if none.

        A design that is merely still being made is no trouble. Nor is the lack of a steady state
        in one part of a load cycle, for as long as the forecast shows that part's end.
        """
        failures = self._edition.failures(self._in_use)
        if self._draft:
            failures += self._draft.failures([ALL_IN_SERVICE, *self._in_use])
        return min(failures, default=self.refusal)

    def design(self, configuration: Configuration) -> Design | None:
        """Return the design for a configuration, or None while it is being made."""
        self._in_use.add(configuration)
        return self._edition.get(configuration, self._now)

    @property
    def is_behind(self) -> bool:
        """Whether a design that this cycle has asked for is still being made."""
        return any(self._edition.get(each, self._now) is None for each in self._in_use)

    @property
    def refusal(self) -> str:
        """Why there are no designs for the present conditions; empty if there are."""
        return "" if self._is_cycling else self._refusal

    def get_ready(self, situation: Situation, earlier: "BackgroundDesigns") -> bool:
        """Order what a cycle uses of an earlier model's designs, and return whether all is made."""
        self._filtered_mismatch = situation.disturbances[self._plant.mismatch_from :].copy()
        acts = self._plant.equipment.acts
        wanted = {each for each in earlier._in_use if all(map(acts, each.offline))}
        self._in_use = wanted
        self.keep_current(situation, self.normal, lambda _: None)
        self._in_use = wanted
        return not (self._draft or self.is_behind)

    def stock_up(self) -> None:
        """Design ahead for one more actuator's sudden failure, while nothing else is on order."""
        if self._draft:
            return
        single_failures = (
            Configuration.of({name: spec.offline})
            for name, spec in self._plant.file.inputs.items()
            if spec.offline is not None
        )
        self._edition.order_one_spare(single_failures, self._now)

    def keep_current(
        self, situation: Situation, regime: Regime, tell: Callable[[str], None]
    ) -> None:
        """Begin a draft if the conditions have moved, and change over to it once it is ready.

        Call this before a cycle asks for its designs. `regime` is the controller's present one,
        and `tell` is given a sentence for the journal at each change-over.
        """
        self._now = situation.time
        present = self._filter_conditions(situation)
        was_bridged = self._refusal and self._is_cycling
        if was_bridged and outdated(self._plant, regime, self._last_drafted, present):
            self._refusal = ""
        self._is_cycling = self._is_in_a_cycle(situation)
        if self._needs_draft(regime, present):
            self._draft = _Edition(self._worker, present, self._plant.period)
            self._last_drafted = present
            self._last_drafted_at = situation.time
        used_last_cycle = self._in_use
        self._in_use = set()
        if self._draft:
            self._adopt_if_ready(self._draft, used_last_cycle, tell)

    def _is_in_a_cycle(self, situation: Situation) -> bool:
        """Return whether the forecast changes what moves the plant within a day from now.

        Such a plant need have no steady state at its peak load. It lives on its store meanwhile.
        """
        if situation.forecast is None:
            return False
        now = situation.time
        changes = situation.forecast.changes_of(self._plant.driving, now, now + DAY)
        return next(changes, None) is not None

    def _filter_conditions(self, situation: Situation) -> Conditions:
        """Advance the mismatch's filter by one cycle, and return the conditions to design for."""
        count = self._plant.mismatch_from
        # Equipment that is out belongs to a configuration, and not to the conditions.
        known = self._plant.equipment.switched(situation.disturbances, ())[:count]
        change = situation.disturbances[count:] - self._filtered_mismatch
        self._filtered_mismatch += _MISMATCH_SMOOTHING * change
        disturbances = (*known.tolist(), *self._filtered_mismatch.tolist())
        return Conditions(disturbances, situation.limits, wear_in(self._plant, situation.state))

    def _needs_draft(self, regime: Regime, present: Conditions) -> bool:
        # The difference is negative after the plant's clock was set back.
        seconds_since_draft = abs(self._now - self._last_drafted_at)
        if self._draft or seconds_since_draft < REDESIGN_PERIODS * self._plant.period:
            return False
        return outdated(self._plant, regime, self._last_drafted, present)

    def _adopt_if_ready(
        self, draft: _Edition, in_use: Iterable[Configuration], tell: Callable[[str], None]
    ) -> None:
        """Change over to a draft that has every design in use, if it has a normal regime."""
        normal = draft.get(ALL_IN_SERVICE, self._now)
        others = [draft.get(configuration, self._now) for configuration in in_use]
        if normal is None or None in others:
            return
        self._draft = None
        if normal.regime is None:
            self._refusal = f"The plant keeps its last design. {normal.trouble}"
            if self._is_cycling:
                tell("This part of the forecast's cycle has no steady state. The plan bridges it.")
            return
        self._edition = draft
        self.normal = normal.regime
        self._refusal = ""
        if self._is_cycling:
            tell("Redesigned for this part of the forecast's cycle.")
            return
        profit = self.normal.best.profit
        tell(f"Redesigned for new conditions. The best steady profit is now {profit:.4g}.")
