"""Designs on disk, keyed by everything that they depend on."""

import functools
import hashlib
import logging
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from gateway.control.cache.folder import cache_path, drafting
from gateway.control.design.conditions import Conditions
from gateway.control.design.design import Design
from gateway.model import Configuration, Plant

log = logging.getLogger(__name__)

_DESIGN = TypeAdapter(Design)
_NO_BEARING: dict[str, Any] = {
    "states": {"__all__": {"measured", "resolution", "plausible", "max_jump"}},
    "outputs": {"__all__": {"measured", "resolution", "plausible", "max_jump", "sample", "delay"}},
    "disturbances": {"__all__": {"plausible", "max_jump"}},
    "control": {
        "method",
        "mode_2_after",
        "terminal_cost",
        "repair_time",
        "overrun",
        "calm",
        "rest_margin",
    },
    **dict.fromkeys(
        ("estimation", "groups", "sequential", "sensitivity", "prognosis", "two_layer"), True
    ),
}
"""What can be tuned in a plant file without a new design."""


def load_design(
    plant: Plant, configuration: Configuration, conditions: Conditions
) -> Design | None:
    try:
        return _DESIGN.validate_json(_path(plant, configuration, conditions).read_bytes())
    except (OSError, ValueError):
        return None


def save_design(plant: Plant, design: Design, conditions: Conditions) -> None:
    try:
        with drafting(_path(plant, design.configuration, conditions)) as draft:
            draft.write_bytes(_DESIGN.dump_json(design))
    except OSError as error:
        log.debug("The design was not cached: %s", error)


def _path(plant: Plant, configuration: Configuration, conditions: Conditions) -> Path:
    content = plant.file.model_dump(exclude=_NO_BEARING)
    key = repr((_code_version(), content, configuration, conditions))
    return cache_path("designs", f"{hashlib.sha256(key.encode()).hexdigest()}.json")


@functools.cache
def _code_version() -> str:
    """A digest of the code that makes designs, so that an upgrade never meets an old one."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for layer in ("model", "control/solver", "control/design"):
        for source in sorted(p for p in (package / layer).iterdir() if p.suffix == ".py"):
            digest.update(source.read_bytes())
    return digest.hexdigest()
