"""What the tables of a plant file must have to do with one another."""

from collections.abc import Iterable

from gateway.base.errors import BadInputError, suggest
from gateway.model.plant_file import PlantFile


def check_names(file: PlantFile) -> None:
    """The tables that are keyed by a variable's name."""
    if file.region:
        for key, given in (("center", file.region.center), ("weights", file.region.weights)):
            _check_known(f"region.{key}", given, list(file.states))
            if missing := [name for name in file.states if name not in given]:
                raise BadInputError(f"region.{key}: lacks {', '.join(missing)}. Give every state.")
    if file.tracking:
        _check_known("tracking.setpoints", file.tracking.setpoints, list(file.states))
        _check_known("tracking.weights", file.tracking.weights, [*file.states, *file.inputs])
    _check_groups(file)
    if file.control.method != "sensitivity":
        for name in (name for name, spec in file.inputs.items() if spec.backup):
            raise BadInputError(
                f"inputs.{name}.backup: only a prognosis calls on it. "
                'Set control.method = "sensitivity".'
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
