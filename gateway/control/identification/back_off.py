"""How large the moves of a step test may be, as the outputs near their limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.estimation.noise import measured_noise
from gateway.model import Array, Variables, vector

_EASING = 0.6
_STOP = 0.2
"""Shares of the room that an output had at first, between which the moves shrink to nothing."""
_LEAST_ROOM = 0.02
_REMEMBERED = 60
_SMOOTHED = 6
_FORESIGHT = 3
"""All three are readings."""
_SIGMAS = 3.0
_RECOVERY = 0.05
_CAUTION = 0.75
_FORGIVING = 0.001
"""The ceiling's rise in a period with no output near a limit."""


@dataclass(frozen=True, eq=False)
class BackOff:
    """With no model, it cannot tell which input is at fault, so all of them ease off."""

    rooms: Array
    """From each output to its lower and its upper limit, at first."""
    recent: Array
    """The last readings."""
    share: float = 1.0
    ceiling: float = 1.0
    """It is lowered each time that the moves have had to stop."""
    culprit: str = ""

    @classmethod
    def starting(cls, outputs: Variables, scales: Array, values: Array) -> "BackOff":
        rooms = np.fmax([values - outputs.lower, outputs.upper - values], _LEAST_ROOM * scales)
        return cls(rooms, values[None])

    def after(self, outputs: Variables, values: Array) -> "BackOff":
        """A limited output that cannot be read stops the moves."""
        recent = np.vstack([self.recent, values])[-_REMEMBERED:]
        now, ahead = _outlook(recent)
        rooms = np.array(
            [np.minimum(now, ahead) - outputs.lower, outputs.upper - np.maximum(now, ahead)]
        )
        is_limited = np.isfinite([outputs.lower, outputs.upper])
        first = np.where(np.isfinite(self.rooms), self.rooms, rooms)
        with np.errstate(all="ignore"):
            left = np.where(is_limited, np.nan_to_num(rooms / first), math.inf).min(axis=0)
        allowed = float(np.clip((left.min() - _STOP) / (_EASING - _STOP), 0.0, 1.0))
        has_stopped = self.share and not allowed and np.isfinite(values[left.argmin()])
        ceiling = self.ceiling * (_CAUTION if has_stopped else 1.0)
        ceiling = min(ceiling + _FORGIVING * (allowed == 1), 1.0)
        share = min(allowed, self.share + _RECOVERY, ceiling)
        culprit = outputs.names[left.argmin()] if allowed < 1 else self.culprit * (share < 1)
        return replace(self, recent=recent, share=share, ceiling=ceiling, culprit=culprit)


def _outlook(recent: Array) -> tuple[Array, Array]:
    """Where each output is and where it is heading, less what its noise could explain."""
    noise = _SIGMAS * vector([measured_noise(column) or 0.0 for column in recent.T])
    newest, trend = recent[-1], np.nan_to_num(recent[-1] - recent[-_FORESIGHT - 1 :][0])
    lead = np.nan_to_num(newest - recent[-_SMOOTHED:].mean(axis=0))
    now = newest - lead.clip(-noise, noise)
    return now, now + trend - trend.clip(-math.sqrt(2) * noise, math.sqrt(2) * noise)
