"""The web application, and a server for it on the running event loop."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from importlib.metadata import version
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from branchline.client import NoController, Rejected
from branchline.dashboard.access import Access, login_routes
from branchline.dashboard.actions import operator_routes, simulation_routes
from branchline.dashboard.guard import Guard
from branchline.dashboard.live import LivePlant
from branchline.dashboard.replay import Replay
from branchline.dashboard.views import Views
from branchline.files.text import read_bytes
from pta_mpc.model.errors import InputError

MAX_CONNECTIONS = 200
_STATIC = Path(__file__).parent / "static"


def application(plant: LivePlant | Replay, access: Access) -> Guard:
    # FastAPI's own documentation pages would load scripts from the internet.
    app = FastAPI(title="Branchline", version=version("branchline"), docs_url=None, redoc_url=None)
    app.include_router(Views(plant).router())
    app.include_router(login_routes(access.logins))
    if isinstance(plant, LivePlant):
        app.include_router(operator_routes(plant))
        if plant.simulation:
            app.include_router(simulation_routes(plant.simulation))
    app.mount("/static", StaticFiles(directory=_STATIC))
    page = (_STATIC / "index.html").read_text("utf-8")

    @app.get("/", include_in_schema=False)
    async def index() -> HTMLResponse:
        return HTMLResponse(page)

    @app.exception_handler(Rejected)
    @app.exception_handler(NoController)
    async def declined(_: Request, error: Exception) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 409 if isinstance(error, Rejected) else 503)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        # The input is left out: NaN or half a character in it could not be sent back as JSON.
        faults = [
            {
                "loc": [_sendable(step) for step in each["loc"]],
                "msg": _sendable(each["msg"]),
                "type": each["type"],
            }
            for each in error.errors()[:20]
        ]
        return JSONResponse({"detail": faults}, 422)

    return Guard(app, access)


def _sendable(text: object) -> str:
    return str(text).removeprefix("Value error, ").encode(errors="replace").decode()


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else "unknown host"
        raise InputError(f"--http: cannot listen on {host}:{port}: {cause}") from None


def tls_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    for file in filter(None, (certificate, key)):
        read_bytes(file)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # Without a password of its own, OpenSSL would ask for one at the terminal.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        cause = "the key is not this certificate's"
        if error.reason != "KEY_VALUES_MISMATCH":
            cause = "give a certificate in PEM, and in it or in --http-key-file its key, without a passphrase"
        raise InputError(f"{certificate}: {cause}") from None
    return context


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The command handles them."""
        yield


@asynccontextmanager
async def serving(
    plant: LivePlant | Replay, listener: socket.socket, access: Access, tls: ssl.SSLContext | None
) -> AsyncIterator[None]:
    config = uvicorn.Config(
        application(plant, access),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    config.load()
    config.ssl = tls
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
