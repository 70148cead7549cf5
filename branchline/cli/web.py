"""The flags that add a dashboard or a recording to a command."""

import functools
import logging
import os
import re
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from branchline.cli.options import Callback
from branchline.cli.output import logs_are_json
from branchline.files.text import read_text
from bus.topics import Topics
from bus.transport import Bus
from pta_mpc.model.errors import InputError

if TYPE_CHECKING:
    from branchline.dashboard.live import LivePlant
    from branchline.dashboard.replay import Replay
    from plant_sim.runs.live import Simulation

TOKEN_VARIABLE = "BRANCHLINE_HTTP_TOKEN"
DEFAULT_PORT = "8080"
SHORTEST_TOKEN = 12


@dataclass(frozen=True)
class Web:
    listener: socket.socket | None
    token: str | None
    record: Path | None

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
        if self.listener is None:
            yield
            return
        from branchline.dashboard.server import serving

        async with serving(plant, self.listener, self.token):
            host, port = self.listener.getsockname()[:2]
            announce(f"The dashboard is at http://{f'[{host}]' if ':' in host else host}:{port}/")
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
        def call(*arguments: Any, http: str | None, http_token_file: Path | None, **others: Any) -> Any:
            token = _token(http_token_file) if http else None
            with ExitStack() as stack:
                listener = stack.enter_context(_listen(http, token)) if http else None
                return function(*arguments, web=Web(listener, token, others.pop("record", None)), **others)

        path = click.Path(path_type=Path)
        decorated: Callback = call
        if record:
            decorated = click.option("--record", type=path, help="Record the run in this new file.")(
                decorated
            )
        token_help = f"Holds the token that the dashboard asks for; or set {TOKEN_VARIABLE}."
        http_help = "Serve the dashboard. Any host but loopback needs a token; port 0 picks a free one."
        decorated = click.option("--http-token-file", type=path, help=token_help)(decorated)
        return click.option(
            "--http", metavar="[HOST:]PORT", default=default, show_default=True, help=http_help
        )(decorated)

    return decorate


def _token(file: Path | None) -> str | None:
    token = read_text(file).strip() if file else os.environ.get(TOKEN_VARIABLE) or None
    if token is not None and not re.fullmatch(f"[!-~]{{{SHORTEST_TOKEN},1000}}", token):
        raise InputError(
            f"{file or TOKEN_VARIABLE}: a token is {SHORTEST_TOKEN} or more ASCII characters, without spaces"
        )
    return token


def _listen(address: str, token: str | None) -> socket.socket:
    from branchline.dashboard.guard import is_loopback
    from branchline.dashboard.server import listen

    found = re.fullmatch(r"(?:\[?([\w.:%-]+?)\]?:)?([0-9]{1,5})", address, re.ASCII)
    if not found or int(found[2]) > 65535:
        raise InputError(f"--http: write a port such as 8080, or HOST:PORT, not {address!r}")
    host = found[1] or "127.0.0.1"
    if token is None and not is_loopback(host):
        raise InputError(
            f"--http: {host} is not loopback, so it needs a token; set {TOKEN_VARIABLE} or --http-token-file"
        )
    return listen(host, int(found[2]))
