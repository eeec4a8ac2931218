"""Whether what a server has at an address can serve in the role that the site file gives it."""

import math

from asyncua import ua

from gateway.connections.channel import Found
from gateway.connections.opcua.numbers import INTEGER_RANGES, NUMERIC, to_model, to_tag
from gateway.connections.signals.selection import TEXTS, plain, width_of
from gateway.connections.site.roles import CONDITIONS, WRITTEN, Role, Use
from gateway.connections.site.signal import Heartbeat, Request, Scalar, Signal
from gateway.connections.site.simulator_names import on_off_inputs
from gateway.connections.site.site import Site

_STEP_ROUNDING = 1e-6
"""The share of an input's range by which one of its values may be off, in a tag's type."""
_BOOLEAN = ua.VariantType.Boolean
_TRUTHS = (_BOOLEAN, *NUMERIC)
_TYPES: dict[Role, tuple[ua.VariantType, ...]] = {
    **dict.fromkeys((*CONDITIONS, Role.START, Role.STOP, Role.HEARTBEAT), _TRUTHS),
    Role.REQUEST: (*_TRUTHS, ua.VariantType.String),
    Role.CLOCK: (ua.VariantType.DateTime,),
}
"""By role, the types that will do, where that is not just any number."""


def unfitness(site: Site, use: Use, found: Found) -> str:
    """Return why a signal cannot serve, with the remedy, or an empty text if it can."""
    signal = use.signal
    if problem := _index_problem(use, found):
        return problem
    if found.kind is None:
        return f"a {use.role} cannot be of type unknown. Name a tag that has a value."
    if problem := _bit_problem(signal, found.kind) or _rule_problem(signal, found.kind):
        return problem
    kind = _BOOLEAN if signal.is_truth else found.kind
    if kind not in _types_for(site, use):
        return f"a {use.role} cannot be of type {kind.name}. {_remedy_for_type(use, kind)}"
    if use.role is Role.SETPOINT:
        return _range_problem(site, use.name, kind)
    if use.role is Role.READBACK and kind is _BOOLEAN and site.tags[use.name].start:
        return _range_problem(site, use.name, kind)
    return _command_problem(signal, kind)


def _index_problem(use: Use, found: Found) -> str:
    index, value = use.signal.index, plain(found.value)
    if not isinstance(value, list):
        return "" if index is None or value is None else "it is no array. Remove index."
    if index is None:
        return "it is an array. Name a single value, or add an index."
    if index >= len(value):
        return f"it has {len(value)} elements, so there is no index {index}. Count from 0."
    if isinstance(value[index], list):
        return "it is a matrix. Name a single value, or an array with one dimension."
    if use.role in WRITTEN and not found.has_elements:
        return "the server cannot write one element of an array. Name a single value."
    return ""


def _bit_problem(signal: Signal, kind: ua.VariantType) -> str:
    if signal.bit is None:
        return ""
    if kind not in INTEGER_RANGES:
        return f"{_a(kind)} has no bits to choose from. Remove bit, or name a whole number."
    if signal.bit >= (width := width_of(kind)):
        return f"{_a(kind)} has no bit {signal.bit}. Count from 0 to {width - 1}."
    return ""


def _rule_problem(signal: Signal, kind: ua.VariantType) -> str:
    """Return why a rule could never be true. It may list a mode by both its number and its name."""
    if signal.among is None:
        return ""
    kind = _BOOLEAN if signal.bit is not None else kind
    if any(can_hold(kind, member) for member in signal.among):
        return ""
    sort = 'texts, like ["RCAS"]' if kind in TEXTS else "numbers that it can have"
    return f"{_a(kind)} is never one of the values of in. List {sort}."


def _command_problem(signal: Signal, kind: ua.VariantType) -> str:
    """Return which value of a mode request or of a watchdog its tag cannot hold."""
    values: dict[str, Scalar | None] = {}
    if isinstance(signal, Request):
        values = {"take": signal.take, "release": signal.release}
    elif isinstance(signal, Heartbeat):
        values = {"write": signal.write}
        if signal.write and kind is _BOOLEAN:
            return "a Boolean cannot count down. Remove write, and it will toggle."
    for key, value in values.items():
        if value is not None and not can_hold(kind, value):
            return f"{_a(kind)} cannot hold {key} = {value!r}. Give a value of the tag's type."
    return ""


def can_hold(kind: ua.VariantType, value: Scalar) -> bool:
    """Return whether a tag of some type can have a value from the site file."""
    if isinstance(value, str):
        return kind in TEXTS
    if kind is _BOOLEAN:
        return value in (0, 1)
    if kind in INTEGER_RANGES:
        least, most = INTEGER_RANGES[kind]
        return least <= value <= most and value == int(value)
    return kind in NUMERIC


def _types_for(site: Site, use: Use) -> tuple[ua.VariantType, ...]:
    if use.role in (Role.SETPOINT, Role.READBACK) and use.name in on_off_inputs(site.plant):
        return _TRUTHS
    if use.role is Role.MEASUREMENT and (use.term or use.signal.is_truth):
        return _TRUTHS
    return _TYPES.get(use.role, NUMERIC)


def _remedy_for_type(use: Use, kind: ua.VariantType) -> str:
    if kind in TEXTS and use.role in CONDITIONS:
        return 'Add the texts for which it is true, like in = ["RCAS"].'
    if kind is _BOOLEAN and use.role is Role.MEASUREMENT:
        return "Name a number or, to take it as 0 or 1, add in = [1]."
    if use.role is Role.CLOCK:
        return "Name a DateTime."
    return "Name a tag that holds a number."


def _range_problem(site: Site, name: str, kind: ua.VariantType) -> str:
    spec = site.plant.file.inputs[name]
    ends = [to_tag(site.tags[name], kind, end, spec.min, spec.max) for end in (spec.min, spec.max)]
    if None in ends or math.isclose(ends[0] or 0, ends[1] or 0):
        return f"{_a(kind)} cannot span {spec.min:g} to {spec.max:g}. Check scale and offset."
    for value in spec.values:
        raw = to_tag(site.tags[name], kind, value, spec.min, spec.max) or 0
        if abs(to_model(site.tags[name], raw) - value) > _STEP_ROUNDING * (spec.max - spec.min):
            return f"{_a(kind)} cannot hold the value {value:g}. Check scale and offset."
    return ""


def _a(kind: ua.VariantType) -> str:
    """Return a type's name with its article. The U of UInt16 is spoken as "you"."""
    return f"{'an' if kind.name[0] in 'AEIO' else 'a'} {kind.name}"
