"""Where the moves of a replay differ from the recorded ones."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from gateway.base.instants import format_instant
from gateway.model import Plant
from gateway.simulation.replay.replaying import Pair


@dataclass
class Stretch:
    """Consecutive cycles in which some move differs."""

    start: datetime
    end: datetime
    worst: Pair
    cycles: int = 0


@dataclass
class Comparison:
    plant: Plant
    tolerance: float
    """As a share of an input's range."""
    cycles: int = 0
    afresh: int = 0
    largest: float = 0.0
    stretches: list[Stretch] = field(default_factory=list)
    _open: bool = False

    def add(self, pair: Pair) -> None:
        gap, time = float(pair.gaps.max()), pair.recorded.time
        self.cycles, self.afresh = self.cycles + 1, self.afresh + pair.afresh
        self.largest = max(self.largest, gap)
        if gap > self.tolerance:
            if not self._open:
                self.stretches.append(Stretch(time, time, pair))
            stretch = self.stretches[-1]
            stretch.end, stretch.cycles = time, stretch.cycles + 1
            stretch.worst = max(stretch.worst, pair, key=lambda each: each.gaps.max())
        self._open = gap > self.tolerance

    def summary(self) -> dict[str, Any]:
        return {
            "cycles": self.cycles,
            "afresh": self.afresh,
            "differing": sum(stretch.cycles for stretch in self.stretches),
            "tolerance": self.tolerance,
            "largest_difference": self.largest,
            "stretches": list(map(self._describe, self.stretches)),
        }

    def _describe(self, stretch: Stretch) -> dict[str, Any]:
        worst = stretch.worst
        name = self.plant.inputs.names[worst.gaps.argmax()]
        sides = {"recorded": worst.recorded, "replayed": worst.replayed}
        return {
            "start": format_instant(stretch.start),
            "end": format_instant(stretch.end),
            "cycles": stretch.cycles,
            "worst_at": format_instant(worst.recorded.time),
            "input": name,
            "difference": float(worst.gaps.max()),
            **{key: {"move": c.moves[name], "reason": c.reason} for key, c in sides.items()},
        }
