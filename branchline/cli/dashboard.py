"""`branchline dashboard`: the live view of a plant that runs elsewhere."""

import asyncio
import logging
import uuid
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from urllib.parse import unquote

import click

from branchline.cli.options import broker_options
from branchline.cli.output import log_options
from branchline.cli.signals import stop_signal
from branchline.cli.web import DEFAULT_PORT, Web, web_options
from branchline.files import load_layout
from bus.broker import Broker
from bus.mqtt import MqttBus
from bus.topics import Topics
from bus.transport import Callbacks, Message, Session, Unreachable
from pta_mpc.model.errors import InputError

log = logging.getLogger("branchline")

SEARCH = 1.5
"""Seconds to listen for plants, which is longer than a host's heartbeat."""


@click.command()
@click.argument("plant", metavar="[NAME|LAYOUT]", required=False)
@broker_options
@log_options
@web_options(default=DEFAULT_PORT)
def command(plant: str | None, broker: Broker, prefix: str, web: Web) -> None:
    """Serve the dashboard from the broker alone, until SIGTERM or Ctrl-C.

    Name the plant or its layout file, unless it is the only one on the broker.
    """
    if plant and (
        Path(plant).suffix.lower() in (".yaml", ".yml", ".json")
        or (len(plant) < 200 and Path(plant).is_file())
    ):
        plant = load_layout(plant).name

    async def serve() -> None:
        bus, stopped = MqttBus(broker), stop_signal()
        with suppress(Unreachable) if plant else nullcontext():
            await bus.probe()
        if name := plant or await _only_plant(bus, prefix, stopped):
            async with web.watching(bus, Topics(name, prefix)):
                await stopped
        await bus.drain()

    asyncio.run(serve())


async def _only_plant(bus: MqttBus, prefix: str, stopped: asyncio.Future[None]) -> str | None:
    """Those with a live host come before those that have only left their traces."""
    found: dict[str, bool] = {}

    def heard(message: Message) -> None:
        name = unquote(message.topic.split("/")[-4])
        found[name] = found.get(name, False) or not message.retained

    everywhere = Topics("plant", prefix).presence().replace(f"{prefix}/plant/", f"{prefix}/+/", 1)
    with closing(bus.connect(Session(f"bl-see-{uuid.uuid4().hex[:16]}", {everywhere: 0}), Callbacks(heard))):
        await asyncio.wait([stopped], timeout=SEARCH)
        if not found:
            log.warning("no plant under %s/ on %s yet; waiting for one", prefix, bus.broker)
        while not (found or stopped.done()):
            await asyncio.wait([stopped], timeout=SEARCH)
    names = [name for name, live in found.items() if live] or list(found)
    if len(names) > 1:
        raise InputError(f"{bus.broker} has several plants; name one of {', '.join(map(repr, names[:20]))}")
    return names[0] if names else None
