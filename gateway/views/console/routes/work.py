"""News of a request that takes long, and the means to stop it.

A caller that wants either gives the request a name of its own choosing, in the header `Work-Id`.
"""

from fastapi import APIRouter
from pydantic import BaseModel, Field
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from gateway.maintenance.onlooker import Answer, Onlooker, watched_by
from gateway.views.console.backend import Backend, Operator, WithBackend

router = APIRouter(prefix="/api/work", tags=["calendar"])


class News(BaseModel):
    progress: str = Field(description="What is being done, and how much has been.")
    answer: Answer | None = Field(description="A verdict's yes or no, as soon as there is one.")


class WorkMiddleware:
    """Gives each request that has a `Work-Id` an onlooker, for as long as it lasts."""

    def __init__(self, app: ASGIApp, backend: Backend) -> None:
        self._app = app
        self._onlookers = backend.onlookers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        work_id = Headers(scope=scope).get("work-id") if scope["type"] == "http" else None
        if not work_id or work_id in self._onlookers:
            await self._app(scope, receive, send)
            return
        self._onlookers[work_id] = Onlooker()
        try:
            with watched_by(self._onlookers[work_id]):
                await self._app(scope, receive, send)
        finally:
            del self._onlookers[work_id]


@router.get("/{work_id}")
def read_work(backend: WithBackend, caller: Operator, work_id: str) -> News | None:
    """Say how far the request with that `Work-Id` header has got, or null if it is over."""
    onlooker = backend.onlookers.get(work_id)
    return News(progress=onlooker.progress, answer=onlooker.answer) if onlooker else None


@router.post("/{work_id}/stop", status_code=204)
def stop_work(backend: WithBackend, caller: Operator, work_id: str) -> None:
    """Stop that request. Its own answer says whether anything had been changed by then."""
    if onlooker := backend.onlookers.get(work_id):
        onlooker.wants_to_stop = True
