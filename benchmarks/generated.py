"""a thousand accepted windows on generated plants with noise and uncertain parameters"""

import itertools

import numpy as np

from gateway.base.errors import UnsafeError
from gateway.control.cache.library import Library
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.simulation.simulate import simulate
from tests.support.generated import doubtful_window
from tests.support.runs import excess_in_sigmas

_WINDOWS = 1000
_ON_A_PLANT = 25


def main() -> None:
    """A window answers for the time until the next one's share begins."""
    excesses: list[float] = []
    for seed in itertools.count():
        if len(excesses) >= _WINDOWS:
            break
        count = _ON_A_PLANT if _is_quick_to_judge(seed) else 1
        try:
            run = simulate(*doubtful_window(seed, count))
        except UnsafeError:
            print(f"plant {seed}: refused", flush=True)
            continue
        own = [part.max() for part in np.array_split(excess_in_sigmas(run), count)]
        print(f"plant {seed}: at most {max(own):.2f} sigma beyond a limit", flush=True)
        excesses += own
    beyond = [np.count_nonzero(np.array(excesses) > sigmas) for sigmas in (0, 1)]
    print(f"Of {len(excesses)} windows, {beyond[0]} passed a limit, {beyond[1]} by over a sigma.")


def _is_quick_to_judge(seed: int) -> bool:
    """Windows that leave no region, or that bear on each other, take minutes each."""
    plant, scenario = doubtful_window(seed, 2)
    library = Library(plant)
    if not library.design(library.configuration([scenario.outages[0].actuator])).regime:
        return False
    return len(Preparer(library).groups(scenario.outages)) == 2
