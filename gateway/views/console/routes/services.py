"""The services that are coming due."""

from fastapi import APIRouter

from gateway.connections.store.services import ServiceDue, services_due
from gateway.views.console.backend import WithBackend

router = APIRouter(tags=["calendar"])


@router.get("/api/services")
def list_services(backend: WithBackend) -> list[ServiceDue]:
    """List each service's use so far and when it will be due, the soonest first."""
    return services_due(backend.database, backend.plant.name)
