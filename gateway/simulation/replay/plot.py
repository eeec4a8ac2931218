"""The recorded and the replayed moves, drawn against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from gateway.base.instants import format_instant, from_seconds
from gateway.simulation.replay.comparison import Comparison
from gateway.views.plots.trends import COLOURS, add_legend, dress, panels

_MOST_INPUTS = 8


def replay_figure(comparison: Comparison, rows: Sequence[Sequence[float]]) -> Figure:
    """A row is a time, and each input's two moves. Of many inputs, those that differ most."""
    plant, table = comparison.plant, np.array(rows)
    times, recorded, replayed = table[:, 0] - table[0, 0], table[:, 1::2], table[:, 2::2]
    gaps = np.abs(replayed - recorded) / plant.input_scale
    shown = sorted(np.argsort(-gaps.max(axis=0), kind="stable")[:_MOST_INPUTS])
    figure, grid = panels(len(shown), times[-1])
    for axes, index in zip(grid, shown, strict=True):
        axes.step(times, recorded[:, index], where="post", color=COLOURS[0], label="recorded")
        axes.step(times, replayed[:, index], "--", where="post", color=COLOURS[1], label="replayed")
        axes.fill_between(
            times,
            gaps[:, index] > comparison.tolerance,
            step="post",
            transform=axes.get_xaxis_transform(),
            color=COLOURS[1],
            alpha=0.1,
            linewidth=0,
            label="they differ",
        )
        dress(axes, plant.inputs.names[index], plant.inputs)
    add_legend(figure)
    start = format_instant(from_seconds(table[0, 0]))
    figure.suptitle(f"{plant.name}, replayed from {start}", parse_math=False)
    return figure
