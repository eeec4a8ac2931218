"""Logging in and out, and the health check: all that needs no login."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from gateway.console.desk import AtDesk
from gateway.console.roles import Role
from gateway.console.routes import Body

router = APIRouter(tags=["session"])


class Credentials(Body):
    name: str
    password: str


class Session(BaseModel):
    needs_login: bool
    name: str | None
    role: Role | None


@router.get("/healthz", responses={503: {"description": "Starting, or the plant is not heard."}})
def health(desk: AtDesk, response: Response) -> dict[str, str]:
    """200 while the gateway cycles on fresh readings, with or without alarms."""
    overview = desk.overview()
    response.status_code = 503 if overview.stale else 200
    return {"health": overview.health}


@router.get("/api/session")
def session(desk: AtDesk, request: Request) -> Session:
    caller = desk.logins.caller(request)
    name, role = (caller.name, caller.role) if caller else (None, None)
    return Session(needs_login=desk.settings.needs_login, name=name, role=role)


@router.post("/api/session", status_code=204)
def log_in(desk: AtDesk, credentials: Credentials, request: Request, response: Response) -> None:
    """Sets a cookie. A script can send HTTP Basic with each request instead."""
    token = desk.logins.log_in(request, credentials.name, credentials.password)
    secure = request.url.scheme == "https"
    response.set_cookie(desk.logins.cookie, token, httponly=True, samesite="strict", secure=secure)


@router.delete("/api/session", status_code=204)
def log_out(desk: AtDesk, request: Request, response: Response) -> None:
    desk.logins.log_out(request)
    response.delete_cookie(desk.logins.cookie)
