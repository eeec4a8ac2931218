"""A thinned trend, drawn with its limits and windows."""

import base64
import io
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gateway.connections.store.extremes import FILL
from gateway.connections.store.summaries import Trend
from gateway.model import Array, Outage, Plant, Variables
from gateway.views.plots.trends import COLOURS, LIMIT_STYLE, axis_label, dress
from gateway.views.report.limits import Stretch

_DAY = 86400


def trend_pictures(
    plant: Plant,
    trend: Trend,
    outages: Sequence[Outage],
    span: tuple[float, float],
    zone: tzinfo,
    stretches: Sequence[Stretch] = (),
) -> dict[str, str]:
    """Draw each trend as an SVG picture, and return the data URLs by title."""
    groups = {
        name: group
        for group in (plant.visible, plant.inputs, plant.disturbances)
        for name in group.names
    }
    titles = {
        "profit": f"profit, {plant.profit_unit}",
        FILL: "nearness to the region's edge, which is at 1",
    }
    titles |= {name: axis_label(group, name) for name, group in groups.items()}
    pictures = {}
    for name, title in titles.items():
        times, lows, highs = (
            np.array(each, dtype=float) for each in trend.series(name, plant.period)
        )
        figure = Figure(figsize=(5.2, 2.0))
        axes = figure.add_axes((0.13, 0.2, 0.85, 0.66))
        axes.fill_between(
            _days(times),
            lows,
            highs,
            step="post" if name in plant.inputs.names else None,
            color=COLOURS[0],
            linewidth=1.1,
        )
        dress(axes, name, groups.get(name, plant.states))
        if name in groups:
            _draw_narrowed(axes, name, groups[name], stretches)
        axes.set_title(title, loc="left", fontsize=10, parse_math=False)
        if name == FILL:
            axes.axhline(1, **LIMIT_STYLE)
            if np.nanmax(highs, initial=0) > 10:
                axes.set_yscale("symlog", linthresh=1)
            axes.set_ylim(bottom=0)
        shaded = [(each.start / _DAY, (each.end - each.start) / _DAY) for each in outages]
        whole_height = axes.get_xaxis_transform()
        axes.broken_barh(shaded, (0, 1), transform=whole_height, color="#fbbf24", alpha=0.2, lw=0)
        axes.set_xlim(span[0] / _DAY, span[1] / _DAY)
        ticks = dates.AutoDateLocator(zone, minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=ticks, major_formatter=dates.ConciseDateFormatter(ticks, zone))
        axes.tick_params(labelsize=8)
        axes.xaxis.get_offset_text().set_fontsize(8)
        figure.savefig(file := io.BytesIO(), format="svg")
        pictures[title] = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    return pictures


def _draw_narrowed(axes: Axes, name: str, stated: Variables, stretches: Sequence[Stretch]) -> None:
    """Draw each limit that is not the present file's over the time that it was in force."""
    index, lines = stated.names.index(name), []
    for stretch in stretches:
        for limit in _sides(stretch, name):
            if np.isfinite(limit) and limit not in (stated.lower[index], stated.upper[index]):
                lines += [(stretch.start, limit), (stretch.end, limit), (np.nan, np.nan)]
    if lines:
        times, limits = np.array(lines).T
        axes.plot(_days(times), limits, **LIMIT_STYLE)


def _sides(stretch: Stretch, name: str) -> list[float]:
    """Return a variable's limits in a stretch. An earlier plant file may not have had it."""
    plant = stretch.plant.narrowed(stretch.limits)
    groups = (group for group in (plant.states, plant.inputs) if name in group.names)
    return [group.named(side)[name] for group in groups for side in (group.lower, group.upper)]


def _days(seconds: Array) -> Array:
    """matplotlib counts days from 1970."""
    return seconds / _DAY
