"""A listener that writes down what it hears."""

import asyncio
from collections.abc import Callable

from bus.transport import BusError, Message, Session

PATIENCE = 120
"""Seconds. It only bounds a test that fails, so it is far more than the slowest machine needs."""


class Ears:
    def __init__(self) -> None:
        self.events: list[str] = []
        self.messages: list[Message] = []
        self.troubles: list[BusError] = []
        self.online = False

    @property
    def payloads(self) -> list[bytes]:
        return [message.payload for message in self.messages]

    def connected(self) -> None:
        self.online = True
        self.events.append("connected")

    def disconnected(self) -> None:
        self.online = False
        self.events.append("disconnected")

    def received(self, message: Message) -> None:
        self.events.append("message")
        self.messages.append(message)

    def troubled(self, error: BusError) -> None:
        self.troubles.append(error)


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(PATIENCE):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def join(bus, client_id, subscriptions=None, **options):
    ears = Ears()
    connection = bus.connect(Session(client_id, subscriptions or {}, **options), ears)
    await until(lambda: ears.online)
    return connection, ears
