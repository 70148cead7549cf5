"""`branchline run`: the controller as a service."""

import asyncio
import logging
import re
from contextlib import AsyncExitStack, closing, suppress
from pathlib import Path

import click

from agents.host.host import Host
from agents.port import PortFactory
from agents.settings import Settings
from agents.store.sqlite import SqliteStore
from branchline.cli.options import AMOUNT, SECONDS, broker_options
from branchline.cli.output import log_options
from branchline.cli.signals import stop_signal
from branchline.cli.web import Web, web_options
from branchline.files import load_gateways, load_layout
from bus.broker import Broker
from bus.clock import LiveClock
from bus.mqtt import MqttBus
from bus.transport import Unreachable
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import POLICIES, Policy

log = logging.getLogger("branchline")

MAX_SHARDS = 256
_DEFAULTS = Settings()


def _shard(_context: click.Context, _parameter: click.Parameter, text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,3})/(\d{1,3})", text)
    if not found or not 1 <= int(found[2]) <= MAX_SHARDS or int(found[1]) > int(found[2]):
        raise click.BadParameter(f"write I/N, such as 0/2, with I at most N and N at most {MAX_SHARDS}")
    return int(found[1]) % int(found[2]), int(found[2])


@click.command()
@click.argument("layout_file", metavar="LAYOUT", type=click.Path(path_type=Path))
@broker_options
@click.option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Keep the memory here, to resume after a crash.",
)
@click.option(
    "--gateways", type=click.Path(path_type=Path), metavar="FILE", help="How to speak to PLC gateways."
)
@click.option("--shadow", is_flag=True, help="Show what would be commanded, and command nothing.")
@click.option(
    "--shard",
    default="0/1",
    callback=_shard,
    metavar="I/N",
    help="Run part I of N. Count from 0 or from 1: N/N is 0/N.",
)
@click.option(
    "--policy",
    type=click.Choice(POLICIES),
    default=_DEFAULTS.policy,
    show_default=True,
    help="For orders that name none.",
)
@click.option(
    "--beta",
    type=AMOUNT,
    default=_DEFAULTS.beta,
    metavar="B",
    show_default=True,
    help="The weight of risk, for orders that give none.",
)
@click.option(
    "--waiting-price",
    type=AMOUNT,
    metavar="P",
    help="Price of a second in a queue; 0 ignores congestion.  [default: the layout's]",
)
@click.option(
    "--stranding-price",
    type=AMOUNT,
    metavar="P",
    help="Price of being stranded, for the policy reliability.",
)
@click.option(
    "--archive-after",
    type=SECONDS,
    default=_DEFAULTS.archive_after,
    metavar="SECONDS",
    show_default=True,
    help="When a finished product's retained status is cleared.",
)
@click.option(
    "--tolerance",
    type=SECONDS,
    default=_DEFAULTS.tolerance,
    metavar="SECONDS",
    show_default=True,
    help="How far network delay may push a clock past its bound.",
)
@log_options
@web_options()
@click.option("--speed", type=click.FloatRange(0, min_open=True), default=1.0, hidden=True)
@click.option("--origin", type=float, default=0.0, hidden=True)
@click.option("--simulated", is_flag=True, hidden=True)
def command(
    layout_file: Path,
    broker: Broker,
    prefix: str,
    state: Path | None,
    gateways: Path | None,
    shadow: bool,
    shard: tuple[int, int],
    policy: Policy,
    beta: float,
    waiting_price: float | None,
    stranding_price: float | None,
    archive_after: float,
    tolerance: float,
    web: Web,
    speed: float,
    origin: float,
    simulated: bool,
) -> None:
    """Run the controller as a service, until SIGTERM or Ctrl-C.

    It takes orders and commands equipment over MQTT. For a real plant, give --state.
    """
    layout = load_layout(layout_file)
    if shadow and state:
        raise InputError("--shadow only imagines its moves, so it must not keep them; leave out --state")
    port = None
    if gateways:
        from agents.gateways.tag_port import gateway_port

        port = gateway_port(load_gateways(gateways, layout))
    settings = Settings(
        prefix=prefix,
        shard=shard[0],
        shards=shard[1],
        policy=policy,
        beta=beta,
        waiting_price=waiting_price,
        stranding_price=stranding_price,
        archive_after=archive_after,
        tolerance=tolerance * speed,
        shadow=shadow,
        simulated=simulated,
    )
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(layout, broker, settings, state, port, web, speed, origin))


async def _serve(
    layout: Layout,
    broker: Broker,
    settings: Settings,
    state: Path | None,
    port: PortFactory | None,
    web: Web,
    speed: float,
    origin: float,
) -> None:
    ended: asyncio.Queue[Exception | None] = asyncio.Queue()
    stop_signal().add_done_callback(lambda _: ended.put_nowait(None))
    bus = MqttBus(broker)
    async with AsyncExitStack() as stack:
        store = stack.enter_context(closing(SqliteStore(state))) if state else None
        clock = LiveClock(speed=speed, origin=origin)
        host = Host(layout, bus, clock=clock, wall=LiveClock(), store=store, settings=settings, port=port)
        host.on_fatal = ended.put_nowait
        # A broker that is not up yet is waited for; one that refuses the login is an error.
        with suppress(Unreachable):
            await bus.probe()
        if store is None and not settings.shadow:
            log.warning("no --state: orders and products are forgotten when this process ends")
        stack.push_async_callback(bus.drain)
        await stack.enter_async_context(web.watching(bus, host.topics))
        host.start()
        stack.callback(host.stop)
        if error := await ended.get():
            raise error
    log.info("stopped")
