"""The flags that add a dashboard or a recording to a command."""

import functools
import logging
import os
import re
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from branchline.cli.options import POSITIVE_SECONDS, Callback
from branchline.cli.output import logs_are_json
from branchline.files.text import read_text
from bus.topics import Topics
from bus.transport import Bus
from pta_mpc.model.errors import InputError

if TYPE_CHECKING:
    from branchline.dashboard.access import Access
    from branchline.dashboard.live import LivePlant
    from branchline.dashboard.replay import Replay
    from plant_sim.runs.live import Simulation

TOKEN_VARIABLE = "BRANCHLINE_HTTP_TOKEN"
DEFAULT_PORT = "8080"
SHORTEST_TOKEN = 12
_FILES = {
    "users": "Those who may log in to the dashboard; see `branchline users`.",
    "token-file": f"Holds a token that lets its holder act on the dashboard; or set {TOKEN_VARIABLE}.",
    "cert-file": "Serve the dashboard over TLS, with this certificate.",
    "key-file": "The certificate's key, if it is in a file of its own.",
}


@dataclass(frozen=True)
class Web:
    record: Path | None
    listener: socket.socket | None = None
    access: "Access | None" = None
    tls: ssl.SSLContext | None = None

    @asynccontextmanager
    async def watching(
        self, bus: Bus, topics: Topics, simulation: "Simulation | None" = None
    ) -> AsyncIterator[None]:
        """Serve and record a plant, as far as that was asked for."""
        async with AsyncExitStack() as stack:
            if self.listener or self.record:
                from branchline.dashboard.live import LivePlant

                plant = stack.enter_context(closing(LivePlant(bus, topics, self.record, simulation)))
                await stack.enter_async_context(self.showing(plant))
                if simulation:
                    await simulation.until(lambda: not plant.stale())
            yield

    @asynccontextmanager
    async def showing(self, plant: "LivePlant | Replay") -> AsyncIterator[None]:
        if self.listener is None or self.access is None:
            yield
            return
        from branchline.dashboard.guard import is_loopback
        from branchline.dashboard.server import serving

        async with serving(plant, self.listener, self.access, self.tls):
            host, port = self.listener.getsockname()[:2]
            scheme = "https" if self.tls else "http"
            announce(f"The dashboard is at {scheme}://{f'[{host}]' if ':' in host else host}:{port}/")
            if self.access.logins and not (self.tls or is_loopback(host)):
                announce(
                    "Passwords cross the network in clear text; give --http-cert-file, or use a TLS proxy"
                )
            yield


def announce(text: str) -> None:
    """Through the log where one is kept, so that JSON logs stay JSON."""
    log = logging.getLogger("branchline")
    if log.isEnabledFor(logging.INFO) or logs_are_json():
        log.info("%s", text)
    else:
        click.echo(text, err=True)


def web_options(*, default: str | None = None, record: bool = True) -> Callback:
    """Pass `web: Web`. The port is opened at once, so that a busy one stops nothing under way."""

    def decorate(function: Callback) -> Callback:
        @functools.wraps(function)
        def call(*arguments: Any, http: str | None, http_login_time: float, **others: Any) -> Any:
            files = {name: others.pop(f"http_{name.replace('-', '_')}") for name in _FILES}
            record = others.pop("record", None)
            if not http:
                return function(*arguments, web=Web(record), **others)
            access = _access(files["token-file"], files["users"], http_login_time)
            tls = _tls(files["cert-file"], files["key-file"])
            with _listen(http, access) as listener:
                return function(*arguments, web=Web(record, listener, access, tls), **others)

        path = click.Path(path_type=Path)
        http_help = (
            "Serve the dashboard. Any host but loopback needs users or a token; port 0 picks a free one."
        )
        options = [
            click.option("--http", metavar="[HOST:]PORT", default=default, show_default=True, help=http_help),
            *(
                click.option(f"--http-{name}", type=path, metavar="FILE", help=text)
                for name, text in _FILES.items()
            ),
            click.option(
                "--http-login-time",
                type=POSITIVE_SECONDS,
                default="12h",
                metavar="TIME",
                show_default=True,
                help="How long a user's login lasts.",
            ),
            *[click.option("--record", type=path, help="Record the run in this new file.")] * record,
        ]
        decorated: Callback = call
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _access(token_file: Path | None, users: Path | None, login_time: float) -> "Access":
    from branchline.dashboard.access import Access
    from branchline.dashboard.logins import Logins

    return Access(_token(token_file), Logins(users, login_time) if users else None)


def _tls(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    from branchline.dashboard.server import tls_context

    if key and not certificate:
        raise InputError("--http-key-file goes with --http-cert-file")
    return tls_context(certificate, key) if certificate else None


def _token(file: Path | None) -> str | None:
    token = read_text(file).strip() if file else os.environ.get(TOKEN_VARIABLE) or None
    if token is not None and not re.fullmatch(f"[!-~]{{{SHORTEST_TOKEN},1000}}", token):
        raise InputError(
            f"{file or TOKEN_VARIABLE}: a token is {SHORTEST_TOKEN} or more ASCII characters, without spaces"
        )
    return token


def _listen(address: str, access: "Access") -> socket.socket:
    from branchline.dashboard.guard import is_loopback
    from branchline.dashboard.server import listen

    found = re.fullmatch(r"(?:\[?([\w.:%-]+?)\]?:)?([0-9]{1,5})", address, re.ASCII)
    if not found or int(found[2]) > 65535:
        raise InputError(f"--http: write a port such as 8080, or HOST:PORT, not {address!r}")
    host = found[1] or "127.0.0.1"
    if access.is_open and not is_loopback(host):
        raise InputError(
            f"--http: {host} is not loopback, so it needs a token or users; "
            f"give --http-users or --http-token-file, or set {TOKEN_VARIABLE}"
        )
    return listen(host, int(found[2]))
