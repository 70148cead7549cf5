"""What the drivers share: a connection that comes back by itself, and writes in their order."""

import asyncio
import logging
import os
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Sequence

from agents.gateways.direct.addresses import Point
from agents.gateways.direct.plc import Listener, Step

TIMEOUT = 4.0
"""Seconds for any answer."""
FIRST_BACKOFF, MAX_BACKOFF = 0.25, 2.0


class Trouble(Exception):
    """Why a PLC cannot be used, in words for the user."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class WriteRefused(Exception):
    """The connection is sound, but a value was not written."""


def silence(library: str) -> None:
    """Its log repeats itself at each attempt, and at the level debug it holds passwords."""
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
    """Each endpoint has a task of its own, so none waits for another."""

    def __init__(self) -> None:
        self.may_write: Callable[[], bool] = lambda: True
        self._task: asyncio.Task[None] | None = None
        self._pending: dict[Hashable, Sequence[Step]] = {}
        self._wanted = asyncio.Event()
        self._connected = self._closed = False

    @abstractmethod
    async def _connect(self) -> None: ...

    @abstractmethod
    async def _watch(self, points: Collection[Point], listener: Listener) -> None:
        """Report the tags until something goes wrong, and raise that."""

    @abstractmethod
    async def _write(self, values: Step) -> None:
        """Raises `WriteRefused`. It calls `_require_right` just before each request that writes."""

    @abstractmethod
    async def _disconnect(self) -> None:
        """Also after a `_connect` that failed. It takes a bounded time, and does not raise."""

    def start(self, points: Collection[Point], listener: Listener) -> None:
        self._task = asyncio.get_running_loop().create_task(self._stay_connected(points, listener))

    def write(self, channel: Hashable, steps: Sequence[Step]) -> None:
        if self._connected:
            self._pending[channel] = steps
            self._wanted.set()

    def close(self) -> None:
        self._connected, self._closed = False, True
        self._pending.clear()
        if self._task:
            self._task.cancel()

    def _require_right(self) -> None:
        """A host that wakes after a takeover must not finish a write over its successor's."""
        if not self.may_write():
            raise WriteRefused("this host may no longer speak for the plant")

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
        self._connected = True
        tasks = [asyncio.create_task(each) for each in (self._watch(points, listener), self._send(listener))]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._connected = False
            self._pending.clear()
            for task in tasks:
                task.cancel()
            self._wanted.set()
            await asyncio.gather(*tasks, return_exceptions=True)
        ended.pop().result()

    async def _send(self, listener: Listener) -> None:
        while self._connected:
            if not self._pending:
                self._wanted.clear()
                await self._wanted.wait()
                continue
            steps = self._pending.pop(channel := next(iter(self._pending)))
            try:
                for step in steps:
                    if self._connected and self._pending.get(channel, steps) == steps:
                        await self._write(step)
            except WriteRefused as refusal:
                listener.refused(str(refusal))
