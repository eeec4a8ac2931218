"""a thousand accepted windows on generated plants with noise and uncertain parameters"""

import itertools

import numpy as np

from gateway.base.errors import UnsafeError
from gateway.control.cache.library import Library
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.model import Array
from gateway.simulation.simulate import simulate
from tests.support.generated import doubtful_window
from tests.support.runs import excess_in_sigmas, statuses

_WINDOWS = 1000
_ON_A_PLANT = 50


def main() -> None:
    found, seeds = np.zeros(0), itertools.count()
    while len(found) < _WINDOWS:
        found = np.append(found, excesses(next(seeds)))
    beyond = [np.count_nonzero(found > sigmas) for sigmas in (0, 1)]
    print(f"Of {len(found)} windows, {beyond[0]} passed a limit, {beyond[1]} by over a sigma.")


def excesses(seed: int) -> Array:
    """In sigmas. A window answers for the time until the next one's share begins."""
    count = _ON_A_PLANT if _is_quickly_accepted(seed) else 1
    try:
        run = simulate(*doubtful_window(seed, count))
    except UnsafeError:
        print(f"plant {seed}: refused", flush=True)
        return np.zeros(0)
    own = np.array([part.max() for part in np.array_split(excess_in_sigmas(run), count)])
    print(
        f"plant {seed}: {np.count_nonzero(own > 0)} of {count} beyond a limit, "
        f"at most by {own.max():.2f} sigma",
        flush=True,
    )
    return own


def _is_quickly_accepted(seed: int) -> bool:
    """Windows that are ever unsafe, leave no region or bear on each other take minutes each."""
    plant, scenario = doubtful_window(seed, 2)
    library = Library(plant)
    design = library.design(library.configuration([scenario.outages[0].actuator]))
    if not design.regime or len(Preparer(library).groups(scenario.outages)) == 1:
        return False
    try:
        return "at_risk" not in statuses(simulate(plant, scenario))
    except UnsafeError:
        return False
