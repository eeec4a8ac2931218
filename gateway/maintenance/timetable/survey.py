"""What one job would cost at each of very many starts, from the plans for a few of them.

A *ride* is a plan that stocks up before an outage and draws the stock down during it. Each takes
several solves, and a week of hourly prices has hundreds of starts that are worth trying. But a
ride's cost depends only on the forecast around it, its *surroundings*. So the survey plans for
starts whose surroundings are as unlike as can be, and then for more that are like the cheapest.
Any other start is taken to cost as much as the dearer of the two that are most like it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gateway.model import Array, Forecast, Outage

MOST_PRICED = 32
"""The starts of one job that get a plan. A verdict is as much work as five plans or more."""
_EXPLORING = MOST_PRICED // 2
"""How many of those are spread over all the surroundings, before any goes near the cheapest."""
_EDGES = np.array([-6.0, -3.0, -1.0, 0.0, 0.5, 1.0, 2.0, 4.0])
"""The edges of the spans that describe the surroundings, in the outage's lengths from its start."""
_WEIGHTS = np.array([0.25, 0.5, 0.5, 1.0, 1.0, 0.5, 0.25])
"""How much each of those spans counts. What happens during the outage counts most."""
_ALIKE = 1e-6
"""The distance within which two surroundings differ only by rounding."""


def survey(
    outages: Sequence[Outage], forecast: Forecast, cost: Callable[[Outage], float]
) -> Callable[[Outage], Outage]:
    """Price a few of a job's outages, and return what gives the one to price any other by."""
    surroundings = np.array([_surroundings(forecast, each) for each in outages])
    spreads = np.ptp(surroundings, axis=(0, 1))
    scales = np.outer(_WEIGHTS, 1 / np.where(spreads > 0, spreads, np.inf))
    places = (surroundings * scales).reshape(len(outages), -1)
    priced = [0]
    costs = [cost(outages[0])]
    while len(priced) < MOST_PRICED:
        distances = np.linalg.norm(places[:, None] - places[priced], axis=2)
        gaps = distances.min(axis=1).round(6)
        unknown = np.flatnonzero(gaps > _ALIKE)
        if not unknown.size:
            break
        if len(priced) >= _EXPLORING:
            likely_costs = np.array(costs)[distances[unknown].argmin(axis=1)]
            unknown = unknown[likely_costs == likely_costs.min()]
        priced.append(int(unknown[gaps[unknown].argmax()]))
        costs.append(cost(outages[priced[-1]]))

    def stand_in(outage: Outage) -> Outage:
        place = (_surroundings(forecast, outage) * scales).ravel()
        distances = np.linalg.norm(places[priced] - place, axis=1)
        nearest = distances.argsort()[: 1 if distances.min() <= _ALIKE else 2]
        return outages[priced[max(nearest, key=costs.__getitem__)]]

    return stand_in


def _surroundings(forecast: Forecast, outage: Outage) -> Array:
    """Return the mean disturbances in each span around an outage, with a row for each span."""
    length = outage.end - outage.start
    since = outage.start + _EDGES[0] * length
    return forecast.means(since, forecast.at(since), np.diff(_EDGES) * length)
