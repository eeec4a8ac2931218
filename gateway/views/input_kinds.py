"""What `identify` assumed of whether its inputs are switched, and how to change that."""

import shlex
from collections.abc import Iterator, Mapping

from gateway.control.identification.switching import Evidence, InputKind

_NOTES = {
    Evidence.WORDS: (
        "Written as switched, since the record has words such as ON and OFF: {inputs}. "
        "If any value between will do, pass --continuous {names}."
    ),
    Evidence.COUNT: (
        "Written as switched, since the values look like a count of what is running: {inputs}. "
        "If any value between will do, pass --continuous {names}."
    ),
    Evidence.FEW_VALUES: (
        "Written as continuous, since a step test also has few values: {inputs}. "
        "If no others are possible, pass --switched {names}."
    ),
}


def kind_notes(kinds: Mapping[str, InputKind]) -> Iterator[str]:
    """Yield a note for each group of inputs whose kind was assumed on the same evidence."""
    for evidence, note in _NOTES.items():
        if names := [name for name, kind in kinds.items() if kind.evidence is evidence]:
            inputs = ", ".join(f"{name} ({_listed(kinds[name])})" for name in names)
            yield note.format(inputs=inputs, names=shlex.quote(",".join(names)))


def _listed(kind: InputKind) -> str:
    return ", ".join(f"{value:g}" for value in kind.values)
