"""What one control cycle saw of the plant, as far as a verdict depends on it.

A *verdict* says whether a maintenance window is safe, and its *premises* are all that it depends
on. A *sighting* is the part of them that only a running gateway can see. A cycle's record in the
database holds it, so the command line and the console can judge a window on the same premises.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gateway.connections.store.records import Authority, Cycle
from gateway.model import Array, Limit, Limits, Past, Plant, vector


@dataclass(frozen=True, eq=False)
class Sighting:
    """The premises of a verdict that only a running gateway can see."""

    state: Array
    """The estimated state."""
    disturbances: Array
    """The disturbance vector as a design takes it: without a step that was seen only once, and
    without the noise in the estimated model mismatch."""
    positions: Array
    """The position of each actuator."""
    past: Past | None = None
    """The recent inputs and disturbances that are still on their way through a dead time."""
    failed: frozenset[str] = frozenset()
    """The actuators that are out with no window to account for it."""
    lost_sensors: frozenset[str] = frozenset()
    """The states whose sensors are not being believed."""
    limits: Limits = ()
    """The limits that only the gateway sees: the operator's tags, and the DCS's clamps."""
    backups: Limits = ()
    """The limits that keep idle the backup actuators which are not in use."""
    hindrance: str = ""
    """The reason why the plant cannot be controlled, as a clause. It is empty if it can be."""
    is_controlling: bool = False
    """Whether the gateway is writing its moves to the plant, and not only shadowing it."""
    model: str = ""
    """The version of the gateway's plant file, where that is known."""
    regular_cycle: float | None = None
    """The time of one of the gateway's regular cycles, if it makes extra ones between them."""

    @classmethod
    def of_nothing(cls, plant: Plant) -> "Sighting":
        """Return the plant file's own values, for a plant that no gateway has ever seen."""
        return cls(plant.states.initial, plant.nominal, plant.inputs.initial)

    @staticmethod
    def model_of(plant: Plant) -> str:
        """Return the `model` that a gateway with this plant records."""
        return plant.version

    def saved(self, plant: Plant, recorded_mismatch: Array) -> dict[str, Any]:
        """Return what a cycle's checkpoint must hold beside its estimate, for `from_record`.

        To keep the record small, empty entries are left out. So is the model mismatch, if it is
        the `recorded_mismatch` that the checkpoint has anyway.
        """
        mismatch = self.disturbances[plant.mismatch_from :]
        is_as_recorded = np.array_equal(mismatch, recorded_mismatch)
        saved = {
            "model": self.model,
            "failed": sorted(self.failed),
            "lost_sensors": sorted(self.lost_sensors),
            "limits": list(map(_saved_limit, self.limits)),
            "backups": list(map(_saved_limit, self.backups)),
            "hindrance": self.hindrance,
            "established": [] if is_as_recorded else mismatch.tolist(),
        }
        worth_saving: dict[str, Any] = {key: value for key, value in saved.items() if value}
        if self.regular_cycle is not None:
            worth_saving["regular_cycle"] = self.regular_cycle
        return worth_saving

    @classmethod
    def from_record(cls, plant: Plant, cycle: Cycle) -> "Sighting | None":
        """Return what a recorded cycle saw, or None if it lacks any of this plant's variables."""
        checkpoint = cycle.checkpoint
        state = plant.states.ordered(checkpoint.get("state", {}) | cycle.estimates)
        positions = plant.inputs.ordered(cycle.inputs)
        has_mismatch = set(checkpoint.get("mismatch", ())) == set(plant.states.names)
        if not (has_mismatch and np.isfinite(state).all() and np.isfinite(positions).all()):
            return None
        saved = checkpoint.get("sighting", {})
        return cls(
            state=state,
            disturbances=_recorded_disturbances(plant, cycle),
            positions=positions,
            past=plant.past_of(checkpoint),
            failed=frozenset(filter(plant.equipment.acts, saved.get("failed", ()))),
            lost_sensors=frozenset(saved.get("lost_sensors", ())).intersection(plant.states.names),
            limits=tuple(Limit(**each) for each in saved.get("limits", ())),
            backups=tuple(Limit(**each) for each in saved.get("backups", ())) or plant.idle_backups,
            hindrance=saved.get("hindrance", ""),
            is_controlling=cycle.authority != Authority.SHADOW,
            model=saved.get("model", ""),
            regular_cycle=saved.get("regular_cycle"),
        )


def _recorded_disturbances(plant: Plant, cycle: Cycle) -> Array:
    """Return a recorded cycle's disturbance vector, with all equipment in service."""
    measured = plant.disturbances.ordered(cycle.measurements)
    measured = np.where(np.isnan(measured), plant.disturbances.initial, measured)
    switches = np.zeros(len(plant.equipment.switches))
    mismatch = plant.mismatch_of(cycle.checkpoint)
    established = cycle.checkpoint.get("sighting", {}).get("established", ())
    if len(established) == len(mismatch):
        mismatch = vector(established)
    return np.concatenate([measured, switches, mismatch])


def _saved_limit(limit: Limit) -> dict[str, Any]:
    """Return a limit for JSON, which has no infinity, so a side that is not set is left out."""
    unset = vars(Limit(""))
    return {key: value for key, value in vars(limit).items() if value != unset[key]}
