"""What every request has to pass before it is looked at, and the headers of every answer."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gateway.base.network import is_loopback
from gateway.base.textfile import MAX_FILE_BYTES
from gateway.views.console.settings import Settings

MAX_REQUEST_BYTES = 256 * 1024
UPLOAD_PATH = "/api/calendar"
LAYOUT_PATH = "/api/calendar/layout"
_UPLOADS = (UPLOAD_PATH, LAYOUT_PATH)
_READS = ("GET", "HEAD", "OPTIONS")
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


class SecurityMiddleware:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        app = JSONResponse({"detail": refusal[1]}, refusal[0]) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        # A page elsewhere can point its own name at 127.0.0.1, but cannot hide that name.
        if not self._settings.needs_login and not is_loopback(_parts(f"//{host}")[1]):
            return 403, "Without a login, the console answers only as localhost or 127.0.0.1."
        if scope["method"] not in _READS and _is_cross_site(headers, host):
            return 403, "A change must come from the console's own page, or from a script."
        limit = MAX_FILE_BYTES if scope["path"] in _UPLOADS else MAX_REQUEST_BYTES
        if "transfer-encoding" in headers:
            return 411, "Send a Content-Length."
        if int(headers.get("content-length", 0)) > limit:
            return 413, f"The request is larger than the limit of {limit // 1024} KiB."
        return None


def _is_cross_site(headers: Headers, host: str) -> bool:
    """A browser sends one of these two headers with every change, and a script sends neither."""
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "origin" in headers and _parts(headers["origin"])[0] != host.lower()


def _parts(url: str) -> tuple[str, str]:
    """The host with its port, and without."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return "?", "?"
    return parts.netloc.lower() or "?", parts.hostname or "?"
