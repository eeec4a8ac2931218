"""Counts of periods, which tell when a rehearsal has shown all that it will."""

import math
from dataclasses import dataclass

from gateway.control.mpc.decision import Decision, Mode
from gateway.model import Situation

_NEARER = 0.999


@dataclass(frozen=True)
class Progress:
    target: object = None
    calm: int = 0
    stalled: int = 0
    nearest: float = math.inf
    since_broken: int = 0

    def after(self, situation: Situation, decision: Decision, *, broken: bool) -> "Progress":
        target = decision.regime, situation.out
        last = self if target == self.target else Progress()
        moving, nearer = decision.mode is Mode.TRANSITION, decision.value < _NEARER * last.nearest
        return Progress(
            target=target,
            calm=0 if moving or decision.mode is Mode.HOLDING else last.calm + 1,
            stalled=last.stalled + 1 if moving and not nearer else 0,
            nearest=decision.value if nearer else last.nearest,
            since_broken=self.since_broken + broken,
        )
