"""the uncertain reactor at fifty random points inside its ranges"""

import numpy as np

from benchmarks.uncertain import ours, print_row
from tests.support.plants import UNCERTAIN_REACTOR, make

_POINTS = 50


def main() -> None:
    plant = make("reactor", UNCERTAIN_REACTOR)
    cases = np.random.default_rng(0).uniform(-1, 1, (_POINTS, len(plant.uncertainty)))
    print_row("lempc", plant, [ours(plant, case, seed) for seed, case in enumerate(cases)])
