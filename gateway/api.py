"""What a Python program needs to load a plant, design, step and simulate. See docs/python.md."""

from collections.abc import Collection

from gateway.base.errors import BadInputError, GatewayError, UnsafeError
from gateway.design.design import Design
from gateway.model.plant import Plant, load_plant
from gateway.model.schedule import Outage
from gateway.planning.library import Library
from gateway.store.records import Cycle
from gateway.studies.simulation import Run, Scenario, simulate
from gateway.studies.stepping import Loop

__all__ = [
    "BadInputError",
    "Cycle",
    "Design",
    "GatewayError",
    "Loop",
    "Outage",
    "Plant",
    "Run",
    "Scenario",
    "UnsafeError",
    "design",
    "load_plant",
    "simulate",
]


def design(plant: Plant, offline: Collection[str] = ()) -> Design:
    """The best steady state and the region, with those actuators out of service."""
    for name in offline:
        plant.actuator_index(name)
    library = Library(plant)
    return library.design(library.configuration(offline))
