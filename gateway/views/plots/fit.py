"""A fit, drawn beside the model that it began from."""

import numpy as np
from matplotlib.figure import Figure

from gateway.control.estimation.fitting import Fit
from gateway.control.estimation.stretches import Record
from gateway.model import Plant
from gateway.views.plots.trends import COLOURS, axis_label, dress, label_time

_MOST_STATES = 6


def fit_figure(plant: Plant, record: Record, fit: Fit) -> Figure:
    """The states that the file's values predict worst. A good fit leaves only noise."""
    badness = np.nansum((fit.misses_before / plant.state_scale) ** 2, axis=0)
    shown = sorted(i for i in np.argsort(-badness)[:_MOST_STATES] if badness[i] > 0)
    figure = Figure(figsize=(11, 2 * len(shown) + 1), layout="constrained")
    grid = figure.subplots(len(shown), 2, sharex=True, squeeze=False)
    times = record.times - record.times[0]
    for (left, right), index in zip(grid, shown, strict=True):
        name, measured = plant.states.names[index], record.states[:, index]
        left.plot(times, measured, ".", color="#9ca3af", markersize=3, label="measured")
        cases = ("the file's values", fit.misses_before, 1), ("fitted", fit.misses, 0)
        for label, misses, colour in cases:
            style = {"color": COLOURS[colour], "linewidth": 0.9, "label": label}
            left.plot(times, measured - misses[:, index], **style)
            right.plot(times, misses[:, index], **style)
        dress(left, name, plant.states)
        dress(right, f"Measured less predicted {axis_label(plant.states, name)}", plant.states)
    for axes in grid[-1]:
        label_time(axes, times[-1])
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles[:3], labels[:3], loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"{plant.name}: predictions one row ahead", parse_math=False)
    return figure
