"""What the commands that talk to a running controller share."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

import click

from branchline.cli.options import SECONDS
from branchline.cli.output import printable
from branchline.client import Client, Rejected
from bus.broker import Broker
from pta_mpc.model.layout import Layout

T = TypeVar("T")


timeout_option = click.option(
    "--timeout", type=SECONDS, default=10, show_default=True, help="How long to wait for an answer."
)


def with_client(
    layout: Layout, broker: Broker, prefix: str, timeout: float, action: Callable[[Client], Awaitable[T]]
) -> T:
    async def connected() -> T:
        async with Client(layout, broker, prefix=prefix, timeout=timeout) as client:
            return await action(client)

    try:
        return asyncio.run(connected())
    except Rejected as error:
        raise click.ClickException(printable(f"rejected: {error}")) from None
