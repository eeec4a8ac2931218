"""Draw the manual's plots from simulated runs: python docs/images/draw.py [NAME...]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gateway.api import Outage, Scenario, design, load_plant, simulate
from gateway.model import Ellipsoid
from gateway.simulation.strategy import Strategy
from gateway.views.plots.trends import WINDOW_STYLE, trend_figure

COOLER_WINDOW = Outage("cooler", 300, 600)
BLUE, ORANGE, GREY = "#1f5fa8", "#c2410c", "#6b7280"


def reactor() -> Figure:
    """Return the reactor's trends through a window, with and without the calendar."""
    plant = load_plant("reactor")
    strategies = {"prepared": Strategy.PROACTIVE, "unprepared": Strategy.REACTIVE}
    runs = {
        label: simulate(plant, Scenario(900, [COOLER_WINDOW], strategy)).true_cycles()
        for label, strategy in strategies.items()
    }
    return trend_figure(plant, runs, [COOLER_WINDOW], "The reactor loses its cooler")


def reservoir() -> Figure:
    """Return the reservoir's trends through a window that it rides out on its stock."""
    plant = load_plant("reservoir")
    windows = [Outage("pump", 43200, 57600)]
    runs = {"prepared": simulate(plant, Scenario(86400, windows)).true_cycles()}
    return trend_figure(plant, runs, windows, "The reservoir's only pump is serviced")


def regions() -> Figure:
    """Return the reactor's two regions, with its path from one to the other and back."""
    plant = load_plant("reactor")
    run = simulate(plant, Scenario(700, [COOLER_WINDOW]))
    # The period is one second, so a row's index is its time.
    path = np.array([period.state for period in run.periods])
    start = int(COOLER_WINDOW.start)
    end = int(COOLER_WINDOW.end)
    preparing = start - int(np.ceil(run.summary()["windows"][0]["lead_time"]))

    figure = Figure(figsize=(9, 5), dpi=110, layout="constrained")
    axes = figure.subplots()
    _draw_region(axes, design(plant).regime.region, BLUE, "region with all in service")
    without_cooler = design(plant, offline=["cooler"]).regime.region
    _draw_region(axes, without_cooler, ORANGE, "region with the cooler out")
    axes.axhline(405, color=GREY, linestyle="--", linewidth=1, label="limit, 405 K")
    axes.plot(*path[preparing : start + 1].T, "k.-", label="preparing (a dot each second)")
    axes.plot(*path[start : end + 1].T, color=ORANGE, linewidth=2, label="during the window")
    axes.plot(*path[end:].T, color=BLUE, linewidth=2, label="after the hand-back")
    for time, text, offset in (
        (preparing, "1  normal operation", (12, -4)),
        (start, "2  the window opens", (-118, -26)),
        (end, "3  the window ends", (14, -3)),
    ):
        axes.plot(*path[time], "ko")
        arrow = {"arrowstyle": "-", "color": GREY}
        axes.annotate(text, path[time], offset, textcoords="offset points", arrowprops=arrow)
    axes.set(xlabel="concentration CA, kmol/m³", ylabel="temperature T, K")
    axes.margins(x=0.12)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def exchanger() -> Figure:
    """Return the exchanger's fouling, its cleanings, and what it earns with and without them."""
    plant = load_plant("exchanger")
    figure = Figure(figsize=(9, 5.5), dpi=110, layout="constrained")
    fouling, earnings = figure.subplots(2, sharex=True)
    for label, colour, services in (
        ("cleaned when it earns most", BLUE, True),
        ("never cleaned", ORANGE, False),
    ):
        run = simulate(plant, Scenario(500 * 3600, services=services))
        lengths = np.array([period.seconds for period in run.periods]) / 3600
        profits = np.array([period.motion.mean_profit for period in run.periods])
        hours = lengths.cumsum()
        fouling.plot(hours, [each.motion.end[0] for each in run.periods], color=colour, label=label)
        earnings.plot(hours, (profits * lengths).cumsum() / 1000, color=colour)
        for window in run.scenario.outages:
            for axes in (fouling, earnings):
                axes.axvspan(window.start / 3600, window.end / 3600, **WINDOW_STYLE)
    fouling.axvspan(0, 0, label="cleaning", **WINDOW_STYLE)
    fouling.set_title("fouling", loc="left")
    earnings.set_title("earned so far, after the cleanings' cost, in thousands", loc="left")
    earnings.set(xlabel="time, h", xlim=(0, 500))
    for axes in (fouling, earnings):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.2)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_region(axes: Axes, region: Ellipsoid, colour: str, label: str) -> None:
    angles = np.linspace(0, 2 * np.pi, 400)
    edge = region.from_unit_ball(np.column_stack([np.cos(angles), np.sin(angles)]))
    axes.fill(*edge.T, color=colour, alpha=0.18, label=label)
    axes.plot(*region.center, "+", color=colour)


if __name__ == "__main__":
    plots = {plot.__name__: plot for plot in (reactor, reservoir, regions, exchanger)}
    for name in sys.argv[1:] or plots:
        plots[name]().savefig(Path(__file__).with_name(f"{name}.png"))
