"""`branchline run`: the controller as a service."""

import asyncio
import gc
import logging
import re
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

import click

from agents.host.supervisor import DEFAULT_LEASE
from agents.settings import Settings
from branchline.cli.options import AMOUNT, SECONDS, broker_options
from branchline.cli.output import log_options
from branchline.cli.policy_option import POLICY
from branchline.cli.signals import stop_signal
from branchline.cli.web import Web, web_options
from branchline.controller import MAX_SHARDS, Controller
from bus.broker import Broker
from bus.mqtt import MqttBus
from bus.topics import Topics

log = logging.getLogger("branchline")

COLLECT_AFTER = 10_000
"""New objects between two garbage collections. A turn makes more than Python's 700, and drops them itself."""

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
    metavar="DIR|URL",
    help="Keep the memory in this folder or at postgresql://user@host/database, to resume after a crash.",
)
@click.option(
    "--standby", is_flag=True, help="While another host runs this PostgreSQL state, wait to take over."
)
@click.option(
    "--lease",
    type=SECONDS,
    default=DEFAULT_LEASE,
    metavar="SECONDS",
    show_default=True,
    help="How long a silent host keeps a PostgreSQL state.",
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
    type=POLICY,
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
    "--retention",
    type=SECONDS,
    default=_DEFAULTS.retention,
    metavar="SECONDS",
    help="How long an archived product is kept, and its id stays taken.  [default: 30 days]",
)
@click.option(
    "--empty",
    is_flag=True,
    help="The plant is known to be empty: forget the products that only the broker or an old state shows.",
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
    shard: tuple[int, int],
    tolerance: float,
    web: Web,
    speed: float,
    **others: Any,
) -> None:
    """Run the controller as a service, until SIGTERM or Ctrl-C.

    It takes orders and commands equipment over MQTT. For a real plant, give --state.
    """
    # Every other flag is an argument of Controller, or a field of Settings, under its own name.
    controller = Controller(
        layout_file,
        broker,
        wait=False,
        prefix=prefix,
        shard=shard[0],
        shards=shard[1],
        tolerance=tolerance * speed,
        speed=speed,
        **others,
    )
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(controller, web, MqttBus(broker), Topics(controller.layout.name, prefix)))


async def _serve(controller: Controller, web: Web, bus: MqttBus, topics: Topics) -> None:
    stopped = stop_signal()
    # The watchers start last, so that a refused start leaves no recording, and end last, to see the end.
    async with AsyncExitStack() as watchers, controller:
        watchers.push_async_callback(bus.drain)
        await watchers.enter_async_context(web.watching(bus, topics))
        # What start-up has made stays for good, and would lengthen every pause for garbage collection.
        gc.freeze()
        gc.set_threshold(COLLECT_AFTER)
        await stopped
    log.info("stopped")
