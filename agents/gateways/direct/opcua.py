"""OPC UA. Every value comes from a read of the server, and the subscription only says what to read early.

A server may sample more slowly than it was asked to, stop publishing, or lose its nodes when a program is
loaded, all without a word. As all tags are also read every second, none of that can hide a fault for longer.
And as the reads follow one another, no old sample can overtake a newer value.
"""

import asyncio
from collections.abc import Callable, Collection

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from agents.gateways.direct.addresses import Endpoint, Point
from agents.gateways.direct.driver import Reconnecting, Step, Trouble
from agents.gateways.direct.opcua_session import Session
from agents.gateways.direct.opcua_subscription import Subscription
from agents.gateways.direct.opcua_tags import Tags
from agents.gateways.direct.opcua_writes import Writer
from agents.gateways.direct.plc import REPEAT, Listener, Readings
from agents.gateways.direct.settings import Connection

INTERVAL = 0.05
READ_ALL_EVERY = 1.0
"""Seconds between two reads of all tags and of the server's own state, unless the `interval` is longer."""


class Driver(Reconnecting):
    def __init__(self, endpoint: Endpoint, connection: Connection) -> None:
        super().__init__()
        self._name, self._interval = str(endpoint), connection.interval or INTERVAL
        self._session = Session(endpoint, connection)
        self._tags = Tags(self._session)
        self._plc_writes: list[str] = []

    async def _connect(self) -> None:
        self._tags.forget()
        await self._session.open()

    def _cut(self) -> None:
        self._session.cut()

    async def _disconnect(self) -> None:
        await self._session.close()

    async def _watch(self, points: Collection[Point], listener: Listener) -> None:
        loop, tags = asyncio.get_running_loop(), list(map(str, points))
        self._plc_writes = [tag for tag in tags if tag not in self._written]
        subscription = Subscription(self._session, self._name, self._interval)
        while self._connected:
            await self._require_running()
            self._tags.forget_structures()
            readings, values = await self._tags.read(tags)
            listener.read(readings)
            await subscription.follow(values)
            due = loop.time() + max(READ_ALL_EVERY, self._interval)
            while self._connected and (left := due - loop.time()) > 0:
                changed = await subscription.changes(min(left, REPEAT))
                listener.read(await self._read([tag for tag in tags if self._tags.node_of(tag) in changed]))

    async def _require_running(self) -> None:
        state = await self._session.read_standard(ObjectIds.Server_ServerStatus_State)
        if state not in (ua.ServerState.Running, None):
            name = next((each.name for each in ua.ServerState if each == state), state)
            raise Trouble(f"the server's state is {name}, not Running")

    async def _read(self, points: Collection[Point]) -> Readings:
        return (await self._tags.read(list(map(str, points))))[0]

    async def _write(self, values: Step, check: Callable[[], None]) -> None:
        writer = Writer(self._session, self._tags, self._plc_writes, check)
        await writer.write({str(tag): value for tag, value in values.items()})
