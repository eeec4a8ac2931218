"""Logging in and out, and the health check: all that needs no login."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from gateway.views.console.backend import WithBackend
from gateway.views.console.roles import Role
from gateway.views.console.routes import Body

router = APIRouter(tags=["session"])


class Credentials(Body):
    name: str
    password: str


class Session(BaseModel):
    needs_login: bool
    name: str | None
    role: Role | None


@router.get("/healthz", responses={503: {"description": "Starting, or the plant is not heard."}})
def health(backend: WithBackend, response: Response) -> dict[str, str]:
    """200 while the gateway cycles on fresh readings, with or without alarms."""
    overview = backend.overview()
    response.status_code = 503 if overview.stale else 200
    return {"health": overview.health}


@router.get("/api/session")
def session(backend: WithBackend, request: Request) -> Session:
    caller = backend.logins.caller(request)
    name, role = (caller.name, caller.role) if caller else (None, None)
    return Session(needs_login=backend.settings.needs_login, name=name, role=role)


@router.post("/api/session", status_code=204)
def log_in(
    backend: WithBackend, credentials: Credentials, request: Request, response: Response
) -> None:
    """Sets a cookie. A script can send HTTP Basic with each request instead."""
    token = backend.logins.log_in(request, credentials.name, credentials.password)
    secure = request.url.scheme == "https"
    response.set_cookie(
        backend.logins.cookie, token, httponly=True, samesite="strict", secure=secure
    )


@router.delete("/api/session", status_code=204)
def log_out(backend: WithBackend, request: Request, response: Response) -> None:
    backend.logins.log_out(request)
    response.delete_cookie(backend.logins.cookie)
