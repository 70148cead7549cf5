"""What the drivers share: a connection that comes back by itself, and writes that never outlive their use."""

import asyncio
import logging
import os
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping

from agents.gateways.direct.addresses import Point
from agents.gateways.direct.plc import Listener, Readings, Write
from agents.gateways.writes import Refusal

TIMEOUT = 4.0
"""Seconds for any answer."""
FIRST_BACKOFF, MAX_BACKOFF = 0.25, 2.0
LAST_CHANCE = 0.25
"""Seconds for which the write of an id may stay unanswered once its command has been withdrawn."""

Step = Mapping[Point, int | str]
"""Values that may be written in any order."""


class Trouble(Exception):
    """Why a PLC cannot be used, in words for the user."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class WriteRefused(Exception):
    """A write has failed on a sound connection. Unless that is `certain`, it may have had its effect."""

    def __init__(self, cause: str, certain: bool = True) -> None:
        super().__init__(cause)
        self.certain = certain


class _Replaced(Exception):
    """The channel has other values to write by now."""


def silence(library: str) -> None:
    """Turn off a library's log, which repeats itself at each attempt, and can hold passwords."""
    logging.getLogger(library).setLevel(logging.CRITICAL + 1)


def explain(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {TIMEOUT:g} s"
    if isinstance(error, socket.gaierror):
        return "unknown host"
    if isinstance(error, OSError):
        return os.strerror(error.errno).lower() if error.errno else "the connection was lost"
    return str(error)[:300] or type(error).__name__


class Reconnecting(ABC):
    """Each endpoint has a task of its own. At most one write and one fetch wait for each channel."""

    def __init__(self) -> None:
        self.may_write: Callable[[], bool] = lambda: True
        self._written: Collection[Point] = ()
        self._ids: set[Point] = set()
        self._task: asyncio.Task[None] | None = None
        self._writes: dict[Point, Write] = {}
        self._fetches: dict[tuple[Point, ...], Callable[[Readings], None]] = {}
        self._on_its_way: Write | None = None
        """The write whose id has gone to the network, and has not been answered."""
        self._wanted = asyncio.Event()
        self._broken: asyncio.Future[None]
        self._connected = self._closed = False

    @abstractmethod
    async def _connect(self) -> None: ...

    @abstractmethod
    async def _watch(self, points: Collection[Point], listener: Listener) -> None:
        """Report the tags until something goes wrong, and raise that."""

    @abstractmethod
    async def _read(self, points: Collection[Point]) -> Readings:
        """Read these tags from the PLC now."""

    @abstractmethod
    async def _write(self, values: Step, check: Callable[[], None]) -> None:
        """Write these values, or raise `WriteRefused`. Call `check` just before each request goes out."""

    @abstractmethod
    def _cut(self) -> None:
        """End the connection at once, so that nothing which it still holds is sent."""

    @abstractmethod
    async def _disconnect(self) -> None:
        """Leave in a bounded time and without raising, also after a `_connect` that failed."""

    def start(self, points: Collection[Point], written: Collection[Point], listener: Listener) -> None:
        self._written = written
        self._task = asyncio.get_running_loop().create_task(self._stay_connected(points, listener))

    def write(self, write: Write) -> None:
        if not self._connected:
            return
        self._writes[write.id] = write
        self._ids.add(write.id)
        self._wanted.set()
        if (earlier := self._on_its_way) and earlier.id == write.id and write.values.get(write.id) == 0:
            asyncio.get_running_loop().call_later(LAST_CHANCE, self._call_back, earlier)

    def fetch(self, points: Collection[Point], take: Callable[[Readings], None]) -> None:
        if self._connected:
            self._fetches[tuple(points)] = take
            self._wanted.set()

    def close(self) -> None:
        self._connected, self._closed = False, True
        if self._on_its_way:
            self._cut()
        if self._task:
            self._task.cancel()

    def _call_back(self, write: Write) -> None:
        """Keep a withdrawn id from arriving after all, should the network come back before the time-out."""
        if self._on_its_way is write and not self._broken.done():
            self._broken.set_exception(Trouble("no answer to a command that has since been withdrawn"))

    async def _stay_connected(self, points: Collection[Point], listener: Listener) -> None:
        loop, backoff = asyncio.get_running_loop(), FIRST_BACKOFF
        while not self._closed:
            began, rest = loop.time(), 0.0
            try:
                await self._connect()
                await self._serve(points, listener)
            except Exception as error:  # The libraries have no one class for what a peer can do to them.
                listener.lost(explain(error))
                rest = error.retry_after if isinstance(error, Trouble) else 0
            finally:
                await self._disconnect()
            backoff = FIRST_BACKOFF if loop.time() - began > MAX_BACKOFF else min(2 * backoff, MAX_BACKOFF)
            await asyncio.sleep(max(backoff, rest))

    async def _serve(self, points: Collection[Point], listener: Listener) -> None:
        if self._closed:
            return
        self._connected, self._broken = True, asyncio.get_running_loop().create_future()
        work = self._watch(points, listener), self._send()
        tasks = [self._broken, *map(asyncio.create_task, work)]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            if self._on_its_way:
                self._cut()
            self._connected, self._on_its_way = False, None
            self._writes.clear()
            self._fetches.clear()
            for task in tasks:
                task.cancel()
            self._wanted.set()
            await asyncio.gather(*tasks, return_exceptions=True)
        next(task for task in tasks if task in ended).result()

    async def _send(self) -> None:
        while self._connected:
            self._wanted.clear()
            if not (self._writes or self._fetches):
                await self._wanted.wait()
            if self._writes:
                await self._carry_out(self._writes.pop(next(iter(self._writes))))
            if self._fetches:
                take = self._fetches.pop(points := next(iter(self._fetches)))
                take(await self._read(points))

    async def _carry_out(self, write: Write) -> None:
        """Write an id only once the PLC has taken its parameters. The 0 that withdraws one goes first."""
        id = {point: value for point, value in write.values.items() if point == write.id}
        rest = {point: value for point, value in write.values.items() if point != write.id}
        step: Step = {}

        def check() -> None:
            if not self._connected or self._writes.get(write.id, write).values != write.values:
                raise _Replaced
            # A host that wakes after a takeover must not finish a write over its successor's.
            if not self.may_write():
                raise WriteRefused("this host may no longer speak for the plant")
            if step is id and id[write.id]:
                self._on_its_way = write

        try:
            for step in filter(None, (rest, id) if id.get(write.id) else (id, rest)):
                await self._write(step, check)
        except WriteRefused as refusal:
            write.answer(Refusal(str(refusal), id_unwritten=refusal.certain or step is not id))
        except _Replaced:
            pass
        else:
            write.answer(None)
        self._on_its_way = None
