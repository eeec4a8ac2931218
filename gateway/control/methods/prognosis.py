"""After a fault: the ways to reconfigure, each predicted and ranked (Zakharov et al., 2014)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.methods.prediction import predict_in_full, predict_reduced
from gateway.control.methods.sensitivity import LIMIT_MARGIN, Linearized, linearize, target_of
from gateway.control.solver.problem import Trajectory
from gateway.control.solver.qp import solve_hard
from gateway.control.solver.stages import lay_out
from gateway.model import Array, Integrator, Named, Plant, Situation

_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Candidate:
    backups: tuple[str, ...]
    setpoints: Named
    """New ones; empty if the old ones stay."""
    prediction: Trajectory
    """Timed from the prognosis."""
    meets: bool
    """Whether it ends within the tolerance of its setpoints, and inside the limits."""
    error: float
    """The integral of the absolute distance from the old setpoints, in scales times seconds."""
    doubt: str
    """Where the reduced problem's assumption fails. The prediction is then the full one."""

    def __str__(self) -> str:
        means = f"with {' and '.join(self.backups)}" if self.backups else "with no backup"
        return f"{'new setpoints' if self.setpoints else 'the old setpoints'} {means}"


@dataclass(frozen=True, eq=False)
class Prognosis:
    time: float
    faults: tuple[str, ...]
    target: Named
    """The old setpoints."""
    candidates: tuple[Candidate, ...]
    """The best first."""

    def __str__(self) -> str:
        if not self.candidates:
            return "No candidate could be predicted."
        if not (best := self.candidates[0]).meets:
            return (
                "No candidate meets the old setpoints, or new ones, within the limits. "
                f"The nearest is {best}."
            )
        opening = "No candidate meets the old setpoints. " if best.setpoints else ""
        doubt = f" The active sets change {best.doubt}, so it was predicted in full." * bool(
            best.doubt
        )
        return f"{opening}The best is {best}.{doubt}"


def prognose(plant: Plant, situation: Situation, steady: Array) -> Prognosis:
    """`steady` is what is tracked where there is no setpoint. `situation` has the backups free."""
    faults = tuple(sorted({*situation.failed, *dict(situation.strengths)}))
    old = target_of(plant.narrowed(situation.limits), steady, {})
    models = dict(reconfigurations(plant, situation))
    found = [_predict(model, faults, backups, old, old) for backups, model in models.items()]
    if not any(each and each.meets for each in found):
        for backups, model in models.items():
            if (new := _nearest_steady(model, old)) is not None:
                found.append(_predict(model, faults, backups, old, new))
    target = _tracked(models[()], old)
    return Prognosis(situation.time, faults, target, tuple(sorted(filter(None, found), key=_rank)))


def reconfigurations(
    plant: Plant, situation: Situation
) -> Iterator[tuple[tuple[str, ...], Linearized]]:
    """No backup, each alone, and all together."""
    idle = [limit for limit in plant.idle_backups if limit.name not in situation.out]
    names, integrator = tuple(limit.name for limit in idle), Integrator(plant, profit=False)
    durations = np.full(plant.file.control.horizon, plant.period)
    for backups in dict.fromkeys([(), *((name,) for name in names), names]):
        held = (limit for limit in idle if limit.name not in backups)
        narrowed = plant.narrowed((*held, *situation.limits))
        stages = lay_out(narrowed, replace(situation, outages=()), durations)
        yield backups, linearize(narrowed, integrator, situation, stages)


def faulty_subsystems(plant: Plant, names: tuple[str, ...]) -> list[int]:
    indexes = set(map(plant.actuator_index, names))
    return [n for n, members in enumerate(plant.groups.values()) if indexes.intersection(members)]


def _predict(
    model: Linearized, faults: tuple[str, ...], backups: tuple[str, ...], old: Array, target: Array
) -> Candidate | None:
    plant, settings = model.plant, model.plant.file.prognosis
    loop = model, target, settings.steps, plant.file.sensitivity.iterations
    reduced = predict_reduced(*loop, faulty_subsystems(plant, (*faults, *backups)))
    doubt = reduced.doubt if reduced else "at once"
    if (prediction := predict_in_full(*loop) if doubt else reduced) is None:
        return None
    path, tracked = prediction.trajectory.path, model.terms.state_weights > 0
    left = (np.abs(path[-1] - target) / plant.state_scale)[tracked].max()
    return Candidate(
        backups=backups,
        setpoints=() if target is old else _tracked(model, target),
        prediction=prediction.trajectory,
        meets=bool(left <= settings.tolerance and plant.limit_excess(path[-1]).max() <= 0),
        error=float((np.abs(path - old) / plant.state_scale)[:, tracked].sum() * plant.period),
        doubt=doubt,
    )


def _rank(candidate: Candidate) -> tuple[bool, bool, int, float]:
    """A backup is called on only if fewer will not do."""
    enough = len(candidate.backups) if candidate.meets else 0
    return not candidate.meets, bool(candidate.setpoints), enough, candidate.error


def _tracked(model: Linearized, states: Array) -> Named:
    named = model.plant.states.named(states).items()
    return tuple(
        pair for pair, weight in zip(named, model.terms.state_weights, strict=True) if weight
    )


def _nearest_steady(model: Linearized, old: Array) -> Array | None:
    """The linear model's steady state within the limits that is nearest to the old setpoints."""
    terms, scale = model.terms, model.plant.state_scale
    size = len(old)
    balance = np.hstack([terms.a - np.eye(size), terms.b])
    weights = np.concatenate([terms.state_weights, terms.move_weights]) + _LEAST_WEIGHT
    wanted = np.concatenate([(old - model.state) / scale, np.zeros(len(model.inputs))])
    solved = solve_hard(
        np.diag(weights),
        -weights * wanted,
        np.vstack([balance, np.eye(len(weights))]),
        np.concatenate([-terms.drift, terms.state_lower + LIMIT_MARGIN, terms.lower[-1]]),
        np.concatenate([-terms.drift, terms.state_upper - LIMIT_MARGIN, terms.upper[-1]]),
    )
    return model.state + solved[0][:size] * scale if solved else None
