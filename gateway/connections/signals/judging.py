"""From what was read to one number for each variable and role, or else the reason for none."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import casadi as ca
from asyncua import ua

from gateway.connections.opcua.numbers import number_of
from gateway.connections.signals.points import Point
from gateway.connections.signals.quality import distrust
from gateway.connections.signals.selection import is_among, plain
from gateway.connections.site.roles import Role
from gateway.connections.site.signal import Request
from gateway.connections.site.site import Site
from gateway.model.formula import Formula
from gateway.model.symbolic import EXACT, evaluate

Key = tuple[str, Role]
"""A variable's name, and the role of one of its signals."""
Samples = Sequence[tuple[Point, ua.DataValue]]

ANOTHER_MODE, LOCAL_MODE, REMOTE_MODE = -1.0, 0.0, 1.0
"""What a request tag asks for: neither of the site file's modes, its `release`, or its `take`."""


@dataclass(frozen=True, eq=False)
class Judgement:
    """The values of one look at the plant, in the tags' own units."""

    values: dict[Key, float]
    """NaN for each that cannot be trusted. A request has one of the three values above."""
    faults: dict[Key, str]
    """Why each of those cannot."""

    def is_true(self, name: str, role: Role) -> bool:
        """Return whether a signal is known to be true."""
        value = self.values.get((name, role), math.nan)
        return value == REMOTE_MODE if role is Role.REQUEST else abs(value) > 0


def judge(site: Site, samples: Samples, stale: Collection[Point] = ()) -> Judgement:
    """Judge the selected values of some points. A computed value is as bad as its worst term."""
    values: dict[Key, float] = {}
    faults: dict[Key, str] = {}
    terms: dict[str, dict[str, float]] = {name: {} for name, tag in site.tags.items() if tag.value}
    for point, data in samples:
        key = (point.name, point.role)
        if isinstance(point.signal, Request):
            values[key] = _asked_for(point.signal, data)
            continue
        if fault := distrust(site, point, data) or ("stale" if point in stale else ""):
            faults.setdefault(key, f"{point.term} is {fault}" if point.term else fault)
        if point.term:
            terms[point.name][point.term] = number_of(data)
        else:
            values[key] = number_of(data)
    for name, known in terms.items():
        formula = site.tags[name].value
        if formula and len(known) == len(formula.names):
            values[name, Role.MEASUREMENT] = result = _computed(formula, known)
            if not math.isfinite(result):
                faults.setdefault((name, Role.MEASUREMENT), "without a finite result")
    for key, fault in _marked_bad(site, values, faults).items():
        faults.setdefault(key, fault)
    return Judgement(values | dict.fromkeys(faults, math.nan), faults)


def _asked_for(request: Request, data: ua.DataValue) -> float:
    """Return the mode that a request tag asks for. One that cannot be told counts as the local."""
    mode = plain(data)
    if mode is None or (data.StatusCode and not data.StatusCode.is_good()):
        return LOCAL_MODE
    if is_among(mode, [request.take]):
        return REMOTE_MODE
    is_local = request.release is None or is_among(mode, [request.release])
    return LOCAL_MODE if is_local else ANOTHER_MODE


def _computed(formula: Formula, terms: Mapping[str, float]) -> float:
    """Return a formula's value by the rules of a plant file's. It may be NaN or infinite."""
    return float(evaluate(formula, {name: ca.SX(value) for name, value in terms.items()}, EXACT))


def _marked_bad(
    site: Site, values: Mapping[Key, float], faults: Mapping[Key, str]
) -> dict[Key, str]:
    """Return the measurements and read-backs whose status tag does not vouch for them."""
    marked = {}
    for (name, role), value in values.items():
        if role is Role.GOOD and ((name, role) in faults or not value):
            subject = Role.READBACK if name in site.plant.inputs.names else Role.MEASUREMENT
            is_unread = (name, role) in faults
            marked[name, subject] = "without a status" if is_unread else "marked bad by its status"
    return marked
