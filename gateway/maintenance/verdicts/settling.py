"""Whether the plant has settled in a rehearsal, and if not, where it is drifting.

A *rehearsal* is the closed-loop simulation by which a maintenance window is judged. It can skip
ahead once the plant has settled.

The recent path is cut into blocks of equal length, and each state is averaged over each block.
If the steps d between those means shrink by a ratio r < 1, the state has about d / (1 - r) left to
travel, which is the sum of a geometric series. A state that stands still, or that swings about a
fixed mean as it does under a switched input, has none left.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gateway.maintenance.verdicts.motion import Piece
from gateway.model import Array, Mask, Plant, vector

SETTLED = 0.002
"""The travel that a settled state may have left, as a share of its scale.

So little changes next to no cost. A much smaller share would have a rehearsal step through the
whole tail of every transient.
"""
STILL = 1e-6
"""The range of a state that stands still, as a share of its scale. The solvers' own tolerance
moves a state by this much."""
_BLOCKS = 4
"""The number of blocks. Their means give three steps, and so two ratios of decay."""
_SAMPLES_IN_A_BLOCK = 32
"""The number of evenly spaced samples in a block. With few, a swing would alias into the mean."""
_MOST_PIECES = 1000
"""The number of pieces of the path that are kept, which bounds the work of finding a trend. A
swing has to fit into one block of them to be recognized."""
_LAST_PIECES = 2
"""The number of pieces that a steady profit is averaged over. It is two because an input may
chatter from one period to the next."""
_MOST_GROWTH = 1.05
"""The factor by which a steady swing may seem to grow, since samples miss its very peaks."""


@dataclass(frozen=True, eq=False)
class Trend:
    """The slow motion of the states, with their steady swings averaged out."""

    rates: Array
    """The drift of each state, in its own unit per second."""
    travel: Array
    """The distance that each state has left to go, as a share of its scale. It is infinite for a
    drift that does not slow down."""
    swings: bool
    """Whether a state goes up and down by more than counts as settled."""

    @property
    def is_settled(self) -> bool:
        """Whether no state has any distance left to go that matters."""
        return bool((self.travel <= SETTLED).all())


class RecentPath:
    """The simulated path since the controller last changed what it was doing."""

    def __init__(self, plant: Plant, least_seconds: float) -> None:
        """`least_seconds` is the shortest stretch that a trend is judged by."""
        self._plant = plant
        self._least_seconds = least_seconds
        self._pieces: deque[Piece] = deque(maxlen=_MOST_PIECES)

    @property
    def seconds(self) -> float:
        """The length of the path that is kept."""
        if not self._pieces:
            return 0.0
        return self._pieces[-1].end.time - self._pieces[0].time

    def extend(self, pieces: list[Piece]) -> None:
        """Add newly simulated pieces to the path. The oldest drop out once it is full."""
        self._pieces.extend(pieces)

    def clear(self) -> None:
        """Forget the path, so that no trend is drawn across a change in what is being done."""
        self._pieces.clear()

    def trend(self) -> Trend:
        """Return the trend of the path's later half, in which the first transient has died away."""
        span = max(self.seconds / 2, self._least_seconds)
        samples = self._scaled_samples(span)
        blocks = samples.reshape(_BLOCKS, _SAMPLES_IN_A_BLOCK, -1)
        steps = np.diff(blocks.mean(axis=1), axis=0)
        is_still = np.ptp(blocks[-2:], axis=(0, 1)) <= STILL
        stays = _is_cycling(blocks) | is_still
        last_steps = np.where(stays, 0.0, steps[-1])
        is_swinging = stays & (np.ptp(samples, axis=0) > SETTLED)
        return Trend(
            rates=last_steps * self._plant.state_scale / (span / _BLOCKS),
            travel=np.where(stays, 0.0, _remaining_travel(np.abs(steps))),
            swings=bool(is_swinging.any()),
        )

    def mean_profit(self, disturbances: Array, trend: Trend) -> float:
        """Return the plant's recent rate of profit, had the prices been as in `disturbances`.

        Swings are averaged over the later half of the path. With no swings only its very end is
        used, so as not to take in a dying transient.
        """
        count = len(self._pieces) // 2 if trend.swings else _LAST_PIECES
        pieces = list(self._pieces)[-max(count, 1) :]
        states = np.array([each.end.state for each in pieces]).T
        inputs = np.array([each.end.positions for each in pieces]).T
        as_they_were = np.array([each.disturbances for each in pieces]).T
        profit = self._plant.profit
        change = vector(profit(states, inputs, disturbances) - profit(states, inputs, as_they_were))
        repriced = change + [each.motion.mean_profit for each in pieces]
        return float(np.average(repriced, weights=[each.seconds for each in pieces]))

    def _scaled_samples(self, span: float) -> Array:
        """Return the states over their scales, a row for each sample of the last `span` seconds."""
        times = vector([each.end.time for each in self._pieces])
        states = np.array([each.end.state for each in self._pieces]) / self._plant.state_scale
        sample_times = np.linspace(times[-1] - span, times[-1], _BLOCKS * _SAMPLES_IN_A_BLOCK)
        return np.array([np.interp(sample_times, times, each) for each in states.T]).T


def _is_cycling(blocks: Array) -> Mask:
    """Return whether each state crosses its mean in every block, in swings that do not grow.

    `blocks` is indexed by block, sample and state.
    """
    mean = blocks.mean(axis=(0, 1))
    crosses = (blocks.min(axis=1) < mean) & (mean < blocks.max(axis=1))
    first_half, second_half = np.split(blocks, 2)
    earlier_range = np.ptp(first_half, axis=(0, 1))
    later_range = np.ptp(second_half, axis=(0, 1))
    return crosses.all(axis=0) & (later_range <= _MOST_GROWTH * earlier_range)


def _remaining_travel(steps: Array) -> Array:
    """Sum the geometric series of each state's steps to come, at the slowest decay that was seen.

    `steps` has the sizes of the steps so far, with a column for each state.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (steps[1:] / steps[:-1]).max(axis=0)
        return np.where(ratio < 1, steps[-1] / (1 - ratio), np.inf)
