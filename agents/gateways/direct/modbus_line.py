"""One TCP connection to a Modbus server, which all its units share, as a gateway may take only one.

pymodbus makes and reads the frames. The socket is kept here, so that it can be cut with a write still in it.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from typing import Any, ClassVar, cast

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from agents.gateways.direct.driver import TIMEOUT, Trouble, explain
from bus.sockets import discard_on_close, resend_for

TURN = 1.0
"""Seconds for which a request has the connection to itself. A silent unit delays the others this long."""
_LONGEST_FRAME = 260


class Line(asyncio.Protocol):
    _open: ClassVar[dict[object, "Line"]] = {}

    def __init__(self, host: str, port: int) -> None:
        self._loop = asyncio.get_running_loop()
        self._key, self._users = (self._loop, host, port), 0
        self._transport: asyncio.Transport | None = None
        self._framer, self._unread = FramerSocket(DecodePDU(is_server=False)), b""
        self._numbers, self._turn = cycle(range(1, 1 << 16)), asyncio.Lock()
        self._waiting: dict[int, tuple[int, asyncio.Future[ModbusPDU]]] = {}
        """The unit and the coming answer of each open request, by its transaction id."""
        self._answers = 0
        self._ended: asyncio.Future[str] = self._loop.create_future()
        self._dialling = self._loop.create_task(self._dial(host, port))

    @classmethod
    def join(cls, host: str, port: int) -> "Line":
        """Return the connection to this server, which is begun if there is none. Call `leave` when done."""
        line = cls._open.get((asyncio.get_running_loop(), host, port)) or cls(host, port)
        cls._open[line._key] = line
        line._users += 1
        return line

    def leave(self) -> None:
        self._users -= 1
        if not self._users:
            self.cut("the connection was closed")

    async def ready(self) -> None:
        """Wait until the connection stands, or raise `Trouble`."""
        await asyncio.wait([self._dialling])
        self._require_open()

    def cut(self, cause: str) -> None:
        if not self._ended.done():
            self._ended.set_result(cause)
            del self._open[self._key]
            self._dialling.cancel()
            if self._transport:
                self._transport.abort()

    async def ask(self, request: ModbusPDU, check: Callable[[], None] | None = None) -> ModbusPDU:
        """Return the answer, or raise `Trouble`. A write brings a `check`, called just before it goes."""
        answer: asyncio.Future[ModbusPDU] = self._loop.create_future()
        number, sent = next(self._numbers), False
        try:
            async with self._turn:
                transport, answers_before = self._require_open(), self._answers
                if check:
                    check()
                request.transaction_id, self._waiting[number], sent = number, (request.dev_id, answer), True
                transport.write(self._framer.buildFrame(request))
                await self._wait(answer, min(TURN, TIMEOUT))
            await self._wait(answer, TIMEOUT - TURN)
            if answer.done():
                return answer.result()
            self._require_open()
            cause = f"no answer from unit {request.dev_id} within {TIMEOUT:g} s"
            if self._answers == answers_before:
                self.cut(f"no answer within {TIMEOUT:g} s")
            raise Trouble(cause)
        finally:
            self._waiting.pop(number, None)
            if check and sent and not answer.done():
                self.cut(f"no answer from unit {request.dev_id} to a write")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        discard_on_close(transport)
        resend_for(transport, TIMEOUT)

    def connection_lost(self, exc: Exception | None) -> None:
        self.cut(explain(exc if isinstance(exc, TimeoutError) else ConnectionError()))

    def data_received(self, data: bytes) -> None:
        self._unread += data
        while (frame := self._framer.decode(self._unread))[0]:
            length, unit, number, body = frame
            self._unread, answer = self._unread[length:], None
            with suppress(Exception):  # pymodbus has no one class for bytes that it cannot parse.
                answer = self._framer.decoder.decode(body)
            if answer is None:
                self.cut("its answer is not Modbus TCP")
                return
            self._answers += 1
            for own, (asked, waiting) in self._waiting.items():
                # Some devices answer every request under the transaction id 0.
                if number in (own, 0) and asked in (unit, 0) and not waiting.done():
                    waiting.set_result(answer)
                    break
        if len(self._unread) > _LONGEST_FRAME:
            self.cut("its answer is not Modbus TCP")

    async def _dial(self, host: str, port: int) -> None:
        try:
            async with asyncio.timeout(TIMEOUT):
                await self._loop.create_connection(lambda: self, host, port)
        except OSError as error:
            advice = "check the address, and that the PLC has a connection free"
            self.cut(f"cannot connect ({explain(error)}); {advice}")

    async def _wait(self, answer: asyncio.Future[ModbusPDU], seconds: float) -> None:
        if not answer.done():
            either: list[asyncio.Future[Any]] = [answer, self._ended]
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)

    def _require_open(self) -> asyncio.Transport:
        if self._ended.done() or self._transport is None:
            raise Trouble(self._ended.result())
        return self._transport
