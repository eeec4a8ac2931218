"""The reasons for which a running gateway refuses a changed plant file."""

from collections.abc import Iterable

from gateway.base.errors import BadInputError, UnsafeError
from gateway.connections.site.site import Site
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.records import Window
from gateway.cycle.parts import Parts
from gateway.model import Plant


def check_change(old: Site, new: Site, store: BackgroundStore) -> None:
    """Raise if a crew or a window depends on what has gone, or if the change takes a restart."""
    isolated = {each.window_id: each.outage.actuator for each in store.isolations.standing}
    for number, name in isolated.items():
        if _taken_out(old.plant, name) != _taken_out(new.plant, name):
            raise UnsafeError(
                f"{name} is isolated for window {number}, and the new file changes what that "
                "takes out. Complete the window first."
            )
    for window in store.windows:
        if _taken_out(new.plant, window.outage.actuator) is None:
            raise UnsafeError(
                f"Window {window.id} is booked on {window.outage.actuator}, which the new file "
                "does not have. Cancel the window first."
            )
    if change := _fixed_at_start(old, new):
        raise BadInputError(f"It changes {change}, which takes a restart.")


def check_verdicts(old: Parts, new: Parts, windows: Iterable[Window]) -> None:
    """Raise if the plant could not be controlled, or a window would not be safe any more.

    What is wrong under the old file too is no reason to keep that one.
    """
    if new.designs.refusal and not old.designs.refusal:
        raise UnsafeError(f"The plant could not be controlled as it is now. {new.designs.refusal}")
    for window in windows:
        booking = window.outage
        verdict = new.verdicts.verdict(booking)
        if verdict is None or verdict.safe or not new.verdicts.is_judged(booking):
            continue
        before = old.verdicts.verdict(booking)
        if before is None or before.safe:
            name = f"Window {window.id} ({booking.actuator})"
            raise UnsafeError(f"{name} would not be safe. {verdict.reason}")


def _taken_out(plant: Plant, name: str) -> frozenset[str] | None:
    """Return what a window on a name keeps out, or None if the plant has no such name."""
    if name in plant.equipment.takes:
        return frozenset(plant.equipment.takes[name])
    is_known = name in (*plant.inputs.names, *plant.states.names)
    return frozenset([name]) if is_known else None


def _fixed_at_start(old: Site, new: Site) -> str:
    """Name a change to what the link and the history are set up for, or return no text."""
    before = old.plant
    after = new.plant
    if before.name != after.name:
        return "the plant's name"
    if (before.period, before.hand_over_period) != (after.period, after.hand_over_period):
        return "the time between cycles"
    retagged = {name for name in old.tags | new.tags if old.tags.get(name) != new.tags.get(name)}
    retagged |= set(before.inputs.names) ^ set(after.inputs.names)
    return f"the tags of {', '.join(sorted(retagged))}" if retagged else ""
