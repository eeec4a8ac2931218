"""What the tables of a plant file must have to do with one another."""

from collections.abc import Iterable

from gateway.base.errors import BadInputError, suggest
from gateway.model.plant_file import PlantFile


def check_names(file: PlantFile) -> None:
    """The tables that are keyed by a variable's name."""
    if file.region:
        for key, given in (("center", file.region.center), ("weights", file.region.weights)):
            _check_known(f"region.{key}", given, list(file.process_variables))
            if missing := [name for name in file.process_variables if name not in given]:
                raise BadInputError(f"region.{key}: lacks {', '.join(missing)}. Give every state.")
    if file.tracking:
        _check_known("tracking.setpoints", file.tracking.setpoints, list(file.process_variables))
        _check_known(
            "tracking.weights", file.tracking.weights, [*file.process_variables, *file.inputs]
        )
    _check_groups(file)
    if file.control.method != "sensitivity":
        for name in (name for name, spec in file.inputs.items() if spec.backup):
            raise BadInputError(
                f"inputs.{name}.backup: only a prognosis calls on it. "
                'Set control.method = "sensitivity".'
            )


def check_equipment(file: PlantFile) -> None:
    sensors = [name for name, spec in file.process_variables.items() if spec.measured]
    owners = {
        name.casefold(): name
        for name in (*file.inputs, *file.process_variables, *file.disturbances)
    }
    for name, spec in file.equipment.items():
        key = f"equipment.{name}"
        _check_known(f"{key}.takes", spec.takes, [*file.inputs, *sensors])
        _check_known(f"{key}.parameters", spec.parameters, list(file.parameters))
        if not (spec.takes or spec.parameters):
            raise BadInputError(f"{key}: it takes nothing out. Give it takes or parameters.")
        is_alias_only = spec.takes == [name] and not spec.parameters
        for other in (name, *spec.aliases):
            own = name if is_alias_only else key
            if (owner := owners.setdefault(other.strip().casefold(), own)) != own:
                raise BadInputError(
                    f"{key}: '{other}' already stands for {owner}, so a work order could mean "
                    "either. Choose another name."
                )


def check_services(file: PlantFile) -> None:
    """Refuse a service whose machine or states the file does not have, or could not count."""
    sensors = [name for name, spec in file.process_variables.items() if spec.measured]
    machines = [*file.inputs, *file.equipment, *sensors]
    seen: dict[str, str] = {}
    for name, spec in file.service.items():
        key = f"service.{name}"
        if (other := seen.setdefault(name.casefold(), name)) != name:
            raise BadInputError(f"{key}: differs from service.{other} only in case. Rename it.")
        if spec.on not in machines:
            hint = suggest(spec.on, machines)
            raise BadInputError(f"{key}.on: '{spec.on}' is no input or equipment. {hint}")
        takes = file.equipment[spec.on].takes if spec.on in file.equipment else [spec.on]
        counted = spec.every.model_dump(exclude_none=True, exclude={"days"}) if spec.every else {}
        if counted and file.inputs.keys().isdisjoint(takes):
            raise BadInputError(
                f"{key}.every.{next(iter(counted))}: {spec.on} has no input whose read-back could "
                "be counted. Use days, or put the service on equipment that takes an input."
            )
        _check_known(f"{key}.restores", spec.restores, list(file.states))
        for state, value in spec.restores.items():
            low, high = file.states[state].min, file.states[state].max
            if not low <= value <= high:
                raise BadInputError(
                    f"{key}.restores.{state}: {value:g} is outside the state's limits. "
                    f"Choose a value from {low:g} to {high:g}."
                )


def _check_groups(file: PlantFile) -> None:
    grouped = [name for names in file.groups.values() for name in names]
    for group, names in file.groups.items():
        _check_known(f"groups.{group}", names, list(file.inputs))
    for name in file.inputs if file.groups else ():
        if (count := grouped.count(name)) != 1:
            raise BadInputError(f"groups: {name} is there {count} times. Put it in just one.")


def _check_known(key: str, given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            raise BadInputError(f"{key}.{name}: unknown name. {suggest(name, known)}")


def keys_against_a_schedule(file: PlantFile) -> list[str]:
    """Return the file's keys that a plant which is run by a schedule cannot have."""
    given = {
        "control.method": file.control.method != "central",
        "control.mode_2_after": file.control.mode_2_after is not None,
        "estimation.method": file.estimation.method != "ekf",
        "region": file.region is not None,
    }
    return [key for key, is_given in given.items() if is_given]


def check_schedulable(file: PlantFile) -> None:
    """Refuse what a plant that is run by a schedule cannot have."""
    kind = "dead time, responses or switched inputs"
    if file.rules or file.economics.peak:
        kind = "rules or a charge on its peak"
    for key in keys_against_a_schedule(file):
        raise BadInputError(f"{key}: is not for a plant with {kind}. Remove it.")
