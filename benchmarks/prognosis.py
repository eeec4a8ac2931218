"""a candidate's closed loop by the reduced problem, and by the full distributed controller"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from gateway.control.methods.prediction import Prediction, predict_in_full, predict_reduced
from gateway.control.methods.prognosis import reconfigurations
from gateway.control.methods.sensitivity import target_of
from gateway.model import Situation, load_plant
from gateway.views.terminal import print_table

_ROUNDS = 7


def main() -> None:
    plant, rows = load_plant("zakharov"), []
    positions = plant.inputs.initial.copy()
    positions[plant.actuator_index("Q2")] *= 0.95
    situation = Situation(0, plant.states.initial, plant.nominal, positions, frozenset({"Q2"}))
    # The paper's setpoints of T4 and T5 are on their limits, where no active set lasts.
    target = target_of(plant, plant.states.initial, {"T4": 471.5, "T5": 473.5})
    for steps in (20, 200):
        for backups, model in reconfigurations(plant, situation):
            loop = model, target, steps, plant.file.sensitivity.iterations
            reduced, reduced_ms = _best(partial(predict_reduced, *loop, [0]))
            full, full_ms = _best(partial(predict_in_full, *loop))
            gap = np.abs(reduced.trajectory.path - full.trajectory.path)[:, 4::5].max()
            figures = f"{reduced_ms:.1f} {full_ms:.1f} {full_ms / reduced_ms:.1f} {gap:.0e}".split()
            rows.append([steps, " ".join(backups) or "none", *figures, reduced.doubt or "hold"])
    print_table(
        ("steps", "backups", "reduced ms", "full ms", "ratio", "gap K", "active sets"), rows
    )


def _best(predict: Callable[[], Prediction | None]) -> tuple[Prediction, float]:
    times = []
    for _ in range(_ROUNDS):
        began, prediction = time.perf_counter(), predict()
        times.append(1000 * (time.perf_counter() - began))
    assert prediction is not None
    return prediction, min(times)
