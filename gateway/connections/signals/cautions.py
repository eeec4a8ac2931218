"""What is allowed in a site's tags, and yet is most often a slip."""

import math
from collections.abc import Iterable, Iterator, Mapping

from asyncua import ua

from gateway.base.column_titles import is_same_unit
from gateway.connections.channel import Engineering
from gateway.connections.opcua.numbers import to_model
from gateway.connections.signals.points import Point
from gateway.connections.site.roles import CONDITIONS, Role
from gateway.connections.site.signal import Heartbeat, Signal
from gateway.connections.site.site import Site

ANALOG = (Role.MEASUREMENT, Role.SETPOINT, Role.READBACK, Role.LOW, Role.HIGH)
"""The roles in which a signal has the variable's own unit, after its scale and offset."""
_RANGE_ROUNDING = 1e-3
"""The share of a tag's range by which a limit may pass its end, for a scale that was rounded."""
_LEAST_WATCHDOG_PERIODS = 2
"""With a shorter watchdog, one cycle that is skipped sheds the loops."""
_LARGEST_DISTURBANCE = 100.0
"""How many times its usual size a disturbance may be. It has no limits, and a price can spike."""


def ruleless_conditions(points: Iterable[Point]) -> Iterator[str]:
    """Yield a warning for each permit or status that is a number with no rule, as a mode is."""
    for point in points:
        is_number = point.selected_kind not in (None, ua.VariantType.Boolean)
        if point.role in CONDITIONS and is_number and not point.problem:
            yield (
                f"{point.key} is not Boolean and has no rule, so any value but 0 counts as true. "
                f'Say which do, like {point.role} = {{ node = "…", in = [1] }}, or name a bit.'
            )


def watchdog_cautions(site: Site) -> Iterator[str]:
    """Yield a warning if loops could be shed between cycles, or be left in their remote mode."""
    key = f"{site.file.protocol}.heartbeat"
    period = site.plant.period
    seconds = site.heartbeat.write if isinstance(site.heartbeat, Heartbeat) else None
    if seconds and seconds < _LEAST_WATCHDOG_PERIODS * period:
        yield (
            f"{key}.write is {seconds:g} s, and there is one beat in each period of {period:g} s. "
            f"Give at least {3 * period:g}, or the DCS will shed the loops between cycles."
        )
    if not site.heartbeat and any(tag.has_handshake for tag in site.tags.values()):
        yield f"There is no {key}, so the loops stay in their remote mode if the gateway dies."


def swapped_requests(site: Site) -> Iterator[str]:
    """Yield a warning for each request that seems to have `take` and `release` swapped."""
    for name, tag in site.tags.items():
        request = tag.request
        remote = Signal.of(tag.permit).among if tag.permit else None
        if request and remote and request.release in remote and request.take not in remote:
            yield (
                f"tags.{name}.request releases with {request.release!r}, which the permit counts "
                "as the remote mode. If the two tags number their modes alike, swap take and "
                "release, or stopping the gateway will put the loop in its remote mode."
            )


def outlandish_readings(site: Site, measured: Mapping[str, float]) -> Iterator[str]:
    """Yield a warning for each measurement that is hardly credible. They are in tags' units."""
    plant = site.plant
    scales = dict(plant.states.named(plant.state_scale))
    for name, raw in measured.items():
        value = to_model(site.tags[name], raw)
        if spec := plant.file.process_variables.get(name):
            low, high = spec.plausible or (spec.min - scales[name], spec.max + scales[name])
        else:
            disturbance = plant.file.disturbances[name]
            most = _LARGEST_DISTURBANCE * max(1.0, *map(abs, disturbance.usual_values))
            low, high = disturbance.plausible or (-most, most)
        if value < low or value > high:
            yield (
                f"tags.{name} reads {value:.6g} in the model's units, far from anything in the "
                "plant file. Check its address, type, word order, scale and offset."
            )


def engineering_cautions(site: Site, point: Point, given: Engineering) -> Iterator[str]:
    """Yield a warning if the server's unit or range for a tag does not fit the plant file's."""
    if point.role not in ANALOG or point.term or point.signal.is_truth:
        return
    file = site.plant.file
    tag = site.tags[point.name]
    unit = (file.process_variables | file.inputs | file.disturbances)[point.name].unit
    is_scaled = (tag.scale, tag.offset) != (1, 0)
    if unit and given.unit and is_same_unit(unit, given.unit) == is_scaled:
        if is_scaled:
            yield (
                f"{point.key} is in {given.unit} on the server as in the plant file, "
                "and yet is scaled. Check scale and offset."
            )
        else:
            yield (
                f"{point.key} is in {given.unit} on the server, and in {unit} in the plant file. "
                "If those differ, give scale and offset."
            )
    spec = (file.process_variables | file.inputs).get(point.name)
    if spec is None or point.role not in (Role.MEASUREMENT, Role.SETPOINT):
        return
    ends = [to_model(tag, end) for end in (given.low, given.high)]
    low, high = ends if tag.scale > 0 else ends[::-1]
    slack = _RANGE_ROUNDING * (high - low) if math.isfinite(high - low) else 0.0
    for side, limit in (("min", spec.min), ("max", spec.max)):
        if math.isfinite(limit) and (limit < low - slack or limit > high + slack):
            yield (
                f"{point.key} ranges from {Engineering('', low, high).range} in the model's units, "
                f"so it cannot reach the plant file's {side} of {limit:g}. "
                "Check scale, offset and that limit."
            )
