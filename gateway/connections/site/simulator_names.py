"""The names under which the bundled simulator serves a plant, over OPC UA and over Modbus."""

from gateway.connections.site.register_address import RegisterAddress
from gateway.connections.site.tag import Tag
from gateway.model import Plant

NAMESPACE = "urn:lempc:plant"
HEARTBEAT = "Gateway.Heartbeat"
WATCHDOG = "Gateway.Watchdog"
CLOCK = "Plant.Time"
SHED = "Plant.Shed"

_WORDS_FROM = 1000
"""The address of the first whole number in a table of registers. The floats come before it."""


def node(name: str) -> str:
    return f"nsu={NAMESPACE};s={name}"


def tagged_names(plant: Plant) -> list[str]:
    """Return the variables that need a tag: those that are measured, and then the inputs."""
    measured = [name for name, spec in plant.specs.items() if spec.measured]
    return [*measured, *plant.tagged_disturbances, *plant.inputs.names]


def on_off_inputs(plant: Plant) -> list[str]:
    """Return the inputs that have just two values, as a motor has."""
    return [name for name, spec in plant.file.inputs.items() if len(set(spec.values)) == 2]


def registers(plant: Plant, *, as_dcs: bool = False) -> dict[str, RegisterAddress]:
    """Return the simulator's own Modbus map. What it has `as_dcs` comes after all the rest."""
    inputs, disturbances = plant.inputs.names, plant.tagged_disturbances
    shown = [name for name in plant.visible.names if name not in plant.headrooms]
    motors = on_off_inputs(plant) if as_dcs else []
    loops = [name for name in inputs if as_dcs and name not in motors]
    permits = [f"{name}.Permit" for name in (*inputs, *plant.equipment.switches)]
    commands = [f"{name}.{command}" for name in motors for command in ("Start", "Stop")]
    beats = [HEARTBEAT, WATCHDOG] if as_dcs else [HEARTBEAT]
    blocks = {
        "input:0:float32": [f"{name}.PV" for name in (*shown, *inputs, *disturbances)],
        "holding:0:float32": [f"{name}.SP" for name in (*inputs, *disturbances)],
        f"holding:{_WORDS_FROM}": [*beats, *(f"{name}.Target" for name in loops)],
        f"input:{_WORDS_FROM}": [f"{name}.Mode" for name in loops],
        "coil:0": [*permits, *commands],
        "discrete:0": [SHED],
    }
    addresses = {}
    for first, names in blocks.items():
        address = RegisterAddress.parse(first)
        for name in names:
            addresses[name] = address
            address = RegisterAddress(address.table, address.end, address.type)
    return addresses


def simulator_tags(plant: Plant, *, over_modbus: bool = False) -> dict[str, Tag]:
    """Return the tags of a site on the simulator."""
    address = registers(plant).__getitem__ if over_modbus else node
    tags = {name: {"node": address(f"{name}.PV")} for name in tagged_names(plant)}
    for name in plant.inputs.names:
        tags[name] = {
            "node": address(f"{name}.SP"),
            "readback": address(f"{name}.PV"),
            "permit": address(f"{name}.Permit"),
        }
    return {name: Tag.model_validate(tag) for name, tag in tags.items()}
