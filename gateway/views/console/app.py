"""The web application: the routes, the page, and errors as answers."""

import mimetypes
from importlib import metadata

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from gateway.base.errors import BadInputError, GatewayError, UnsafeError
from gateway.views.console.backend import Backend, viewer
from gateway.views.console.routes import (
    alarms,
    files,
    history,
    laboratory,
    model,
    operation,
    pages,
    prognosis,
    services,
    session,
    what_if,
    windows,
    work,
)
from gateway.views.console.security import SecurityMiddleware

_SUBJECTS = (
    operation,
    alarms,
    prognosis,
    laboratory,
    what_if,
    windows,
    work,
    services,
    files,
    history,
    model,
)
"""The routes that need at least a viewer."""


def create_app(backend: Backend) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="lempc-gateway",
        version=metadata.version("lempc-gateway"),
        docs_url=None,
        redoc_url=None,
        exception_handlers={GatewayError: _refusal, RequestValidationError: _malformed},
    )
    app.state.backend = backend
    app.add_middleware(work.WorkMiddleware, backend=backend)
    app.add_middleware(SecurityMiddleware, settings=backend.settings)
    app.include_router(pages.router)
    app.include_router(session.router)
    for subject in _SUBJECTS:
        app.include_router(subject.router, dependencies=[Depends(viewer)])
    # Windows's registry often has this wrong, and a browser then refuses the scripts.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/", StaticFiles(directory=pages.STATIC, html=True))
    return app


async def _refusal(_: Request, error: GatewayError) -> JSONResponse:
    if isinstance(error, UnsafeError):
        return JSONResponse({"detail": _printable(str(error)), "verdict": error.details}, 409)
    status = 422 if isinstance(error, BadInputError) else 503
    return JSONResponse({"detail": _printable(str(error))}, status)


async def _malformed(_: Request, error: RequestValidationError) -> JSONResponse:
    """Refuse a malformed request as we refuse others, without echoing what may be a password."""
    problems = (
        f"{each['loc'][-1]}: {each['msg'].removeprefix('Value error, ')}."
        for each in error.errors()
    )
    return JSONResponse({"detail": _printable("\n".join(problems))}, 422)


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()
