"""Who is asking: by a session's cookie, or by HTTP Basic for scripts."""

import base64
import contextlib
import hmac
import secrets
import threading
import time
from collections import deque
from dataclasses import dataclass

from fastapi import HTTPException, Request

from gateway.views.console.roles import Role
from gateway.views.console.settings import Settings
from gateway.views.console.users import Account

_LIFETIMES = {Role.OPERATOR: 12 * 3600.0, Role.VIEWER: 30 * 86400.0}
"""An operator's session ends with the shift. A viewer's may be a screen on the wall."""
_MOST_SESSIONS = 1000
_MOST_FAILURES = 10
_FAILURE_SECONDS = 60.0


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role


class Logins:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self.cookie = f"lempc-{settings.port}"
        """A browser sends its cookies to every port of a host."""
        self._sessions: dict[str, tuple[str, Account, float]] = {}
        self._failures: deque[tuple[float, str]] = deque(maxlen=10_000)
        self._secret = secrets.token_bytes()

    def caller(self, request: Request) -> Caller | None:
        if not self._settings.needs_login:
            return Caller(f"console at {_client(request)}", Role.OPERATOR)
        if credentials := _basic(request):
            # Hashing is slow on purpose, so a script's password is remembered like a session.
            token = hmac.new(self._secret, ascii(credentials).encode(), "sha256").hexdigest()
            return self._known(token) or self._known(self.log_in(request, *credentials, token))
        return self._known(request.cookies.get(self.cookie, ""))

    def log_in(self, request: Request, name: str, password: str, token: str = "") -> str:
        """Returns the session's token."""
        with self._lock:
            now, client = time.monotonic(), _client(request)
            recent = (who for when, who in self._failures if now - when < _FAILURE_SECONDS)
            if sum(who == client for who in recent) >= _MOST_FAILURES:
                raise HTTPException(429, "Too many failed logins. Wait a minute.")
            if (account := self._settings.users.verify(name, password)) is None:
                self._failures.append((now, client))
                raise HTTPException(401, "The name or the password is wrong.")
            token = token or secrets.token_urlsafe()
            self._sessions[token] = name, account, now + _LIFETIMES[account.role]
            if len(self._sessions) > _MOST_SESSIONS:
                del self._sessions[next(iter(self._sessions))]
            return token

    def log_out(self, request: Request) -> None:
        with self._lock:
            self._sessions.pop(request.cookies.get(self.cookie, ""), None)

    def _known(self, token: str) -> Caller | None:
        """A session ends when its user is removed, or gets a new password or role."""
        name, account, expiry = self._sessions.get(token, ("", None, 0.0))
        if (
            account
            and time.monotonic() < expiry
            and self._settings.users.accounts().get(name) == account
        ):
            return Caller(name, account.role)
        return None


def _client(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def _basic(request: Request) -> tuple[str, str] | None:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    with contextlib.suppress(ValueError):
        if scheme.lower() == "basic":
            name, _, password = base64.b64decode(encoded).decode().partition(":")
            return name, password
    return None
