"""Moving the meters on from one reading of the plant to the next, by the read-backs.

A *stretch* is the time between the two. It is *seen* if this gateway read the plant at both ends,
a period or two apart, and the read-backs were good. Any other time is unknown.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gateway.cycle.values import position_of
from gateway.model import Array, Plant, Reading, vector
from gateway.model.meter import HOUR, Meter, Use, longest_stretch
from gateway.model.running import duties
from gateway.model.service import Service
from gateway.model.wear import BACKLASH


@dataclass(frozen=True, eq=False)
class Stretch:
    """The time up to one reading, with what is known of the inputs in it."""

    time: float
    """Its end, on the plant's clock."""
    clock_step: float
    """By how much that clock was stepped in it."""
    is_watched: bool
    """Whether this gateway had also read the plant a short while before."""
    positions: Array
    """The read-backs at its end. A bad one is NaN."""
    written: Array | None
    """The inputs that this gateway applied as it began, if it did."""

    @classmethod
    def up_to(
        cls, plant: Plant, reading: Reading, last: Reading | None, written: Array | None
    ) -> "Stretch":
        """Return the stretch from the `last` reading, which a gateway's first cycle lacks."""
        positions = vector([position_of(plant, reading, name) for name in plant.inputs.names])
        positions = np.where(np.isnan(positions), np.nan, plant.inputs.snapped(positions))
        if last is None:
            return cls(reading.time, 0.0, False, positions, None)
        seconds = reading.standing.steady - last.standing.steady
        clock_step = reading.time - last.time - seconds
        return cls(reading.time, clock_step, seconds <= longest_stretch(plant), positions, written)


def counted(plant: Plant, service: Service, meter: Meter, stretch: Stretch) -> Meter:
    """Return a service's meter at the end of a stretch."""
    seconds = max(stretch.time - stretch.clock_step - meter.counted_at, 0.0)
    places = [plant.actuator_index(name) for name in service.inputs]
    if not places:
        return meter.counted(stretch.time, Use(), seen=seconds, unseen=0.0)
    after = stretch.positions
    if np.isnan(after[places]).any():
        return meter.counted(stretch.time, Use(), seen=0.0, unseen=seconds)

    before = plant.inputs.ordered(meter.positions)
    before = np.where(np.isnan(before), after, before)
    was_running, is_running = (_is_running(plant, each, places) for each in (before, after))
    # A read-back that has hardly changed has not moved: its noise would add up to any travel.
    moves = np.abs(after - before) / plant.input_scale
    has_moved = (moves >= BACKLASH) | (duties(plant, before) != duties(plant, after))
    share = (was_running + is_running) / 2
    if stretch.written is not None and _is_running(plant, stretch.written, places) != was_running:
        # It was our own write that started or stopped it, and that came as the stretch began.
        share = float(is_running)

    is_seen = stretch.is_watched and seconds <= longest_stretch(plant, lenient=True)
    seen = seconds if is_seen else 0.0
    use = Use(
        run_hours=share * seen / HOUR,
        starts=float(is_running and not was_running),
        travel=math.fsum(np.where(has_moved, moves, 0.0)[places]),
    )
    positions = plant.inputs.named(np.where(has_moved, after, before))
    meter = replace(meter, positions={name: positions[name] for name in service.inputs})
    return meter.counted(stretch.time, use, seen=seen, unseen=seconds - seen)


def _is_running(plant: Plant, positions: Array, places: list[int]) -> bool:
    """Return whether any of a machine's inputs runs."""
    return bool((duties(plant, positions)[places] > 0.5).any())
