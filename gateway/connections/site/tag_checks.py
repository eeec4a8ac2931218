"""What can be seen to be wrong with a site's tags before any server is asked."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from gateway.base.errors import suggest
from gateway.connections.site.register_address import WRITABLE_TABLES, RegisterAddress
from gateway.connections.site.roles import WRITTEN, Role, Use, key_of
from gateway.connections.site.signal import Address, Signal
from gateway.connections.site.simulator_names import tagged_names
from gateway.connections.site.tag import Tag
from gateway.model import Plant


def tag_problems(plant: Plant, tags: Mapping[str, Tag]) -> list[str]:
    """Return what does not fit the plant's variables, each with its key and its remedy."""
    needed = tagged_names(plant)
    problems = []
    for name, tag in tags.items():
        if name in plant.inputs.names:
            problem = _input_problem(plant, name, tag)
        elif name in needed:
            problem = _measurement_problem(plant, name, tag)
        elif name in plant.variable_names:
            problem = "the plant file says measured = false. Remove one of them."
        else:
            problem = f"{plant.name} has no such variable. {suggest(name, needed)}"
        if problem:
            problems.append(f"tags.{name}: {problem}")
    if not problems and (missing := [name for name in needed if name not in tags]):
        problems.append(
            f"tags: lacks {', '.join(missing)}. Every measurement and input needs a node."
        )
    return problems


def _input_problem(plant: Plant, name: str, tag: Tag) -> str:
    if tag.value:
        return "an input is written, so it cannot be a constant or a formula. Give its node."
    if tag.start and len(set(plant.file.inputs[name].values)) != 2:
        return (
            "start and stop are for an input that is on or off. "
            "Give it two values in the plant file, or give its node here."
        )
    if tag.good and not tag.readback:
        return "an input's good is about its readback. Add one, or remove good."
    return ""


def _measurement_problem(plant: Plant, name: str, tag: Tag) -> str:
    is_disturbance = name in plant.disturbances.names
    if tag.readback or tag.permit:
        return "only an input has a readback or a permit. Remove it."
    if tag.windup or (tag.enabled and is_disturbance):
        return "only an input has windup, and no disturbance has enabled. Remove it."
    if tag.value and not tag.of and not is_disturbance:
        return (
            "only a disturbance can be a constant. "
            "Give its node, or set measured = false in the plant file."
        )
    return ""


def address_problems(uses: Sequence[Use], protocol: str) -> Iterator[str]:
    """Yield each signal that cannot be written as its role needs, or that collides with another."""

    def key(use: Use) -> str:
        return key_of(use.name, use.role, use.term, protocol)

    for use in uses:
        if protocol == "modbus" and use.signal.index is not None:
            yield f"{key(use)}: Modbus has no arrays. Remove index, and give the element's address."
        if use.role in WRITTEN and (problem := unwritable(use.signal)):
            yield f"{key(use)}: {problem}"
    # Nodes can collide only if they are written, but registers can also overlap.
    suspects = [use for use in uses if use.role in WRITTEN or protocol == "modbus"]
    for first, second in itertools.combinations(suspects, 2):
        if problem := _collision(first, second, key(first)):
            yield f"{key(second)}: {problem}"


def unwritable(signal: Signal) -> str:
    """Return why no server could take a write to a signal, or an empty text."""
    node = signal.node
    if signal.among is not None:
        return "it is written, and in is a rule for reading. Remove in."
    if isinstance(node, RegisterAddress) and node.table not in WRITABLE_TABLES:
        return f"{node} cannot be written, as its table is read-only. Name a coil or a holding."
    return ""


def _collision(first: Use, second: Use, first_key: str) -> str:
    """Return how the second of two signals gets in the way of the first, or an empty text."""
    one, other = first.signal, second.signal
    if not _have_storage_in_common(one.node, other.node):
        return ""
    are_written = first.role in WRITTEN and second.role in WRITTEN
    if isinstance(one.node, RegisterAddress) and isinstance(other.node, RegisterAddress):
        has_float = "float" in one.node.type + other.node.type
        if one.node != other.node and (has_float or are_written):
            return (
                f"{other.node} overlaps {one.node} of {first_key}. "
                "Correct an address or a type: a value of 32 bits takes two registers."
            )
    are_other_elements = None not in (one.index, other.index) and one.index != other.index
    if not are_written or are_other_elements:
        return ""
    if None in (one.bit, other.bit) or one.bit == other.bit:
        writer = first.name if first.role is Role.SETPOINT else first_key
        return f"{writer} is written to the same node. Correct one."
    if first.name != second.name:
        return (
            f"{first_key} is a bit of the same word. A bit is written with its whole word, which "
            "would reach an isolated actuator. Give each actuator a word of its own."
        )
    return ""


def _have_storage_in_common(one: Address, other: Address) -> bool:
    if isinstance(one, RegisterAddress):
        return isinstance(other, RegisterAddress) and one.overlaps(other)
    if isinstance(other, RegisterAddress):
        return False
    places = {(each.namespace, each.identifier, each.padding) for each in (one, other)}
    return len(places) == 1
