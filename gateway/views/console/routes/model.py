"""The plant file: taking up a changed one, and the versions that have been run."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel

from gateway.connections.site.site import load_site
from gateway.connections.store.versions import Versions
from gateway.maintenance.booking.reloading import ask_to_reload
from gateway.views.console.backend import Operator, WithBackend

router = APIRouter(tags=["model"])


class Reloaded(BaseModel):
    version: str
    message: str


class KeptVersion(BaseModel):
    version: str
    who: str
    since: datetime
    in_force: bool


@router.post("/api/reload")
def reload(backend: WithBackend, caller: Operator) -> Reloaded:
    """Take up the plant file on the gateway's disk. The answer comes once it is in force."""
    site = load_site(backend.site.path)
    message = ask_to_reload(site, backend.database, caller.name)
    return Reloaded(version=site.plant.version, message=message)


@router.get("/api/versions")
def list_versions(backend: WithBackend) -> list[KeptVersion]:
    """List the versions of the plant file that a gateway has run, the oldest first."""
    plant = backend.plant
    return [
        KeptVersion(
            version=each.version,
            who=each.who,
            since=each.since,
            in_force=each.version == plant.version,
        )
        for each in Versions(backend.database, plant.name).all()
    ]
