"""Modbus TCP, on pymodbus. The protocol has no subscriptions, so the tags are polled in blocks."""

import asyncio
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from agents.gateways.direct.addresses import BIT_TABLES, Endpoint, Point, Register
from agents.gateways.direct.driver import TIMEOUT, Reconnecting, Step, Trouble, WriteRefused, silence
from agents.gateways.direct.modbus_line import Line
from agents.gateways.direct.plc import Listener, Readings
from agents.gateways.direct.settings import Connection
from agents.gateways.values import Reading

INTERVAL = 0.1
MAX_READ, MAX_READ_BITS, MAX_WRITE = 125, 2000, 123
"""The protocol's limits for one request."""
FIRST_REJOIN, LAST_REJOIN = 1.0, 60.0
"""Seconds after which blocks that were split are tried whole again. The wait doubles while that fails."""
BUSY_PAUSE = 0.1
"""Seconds before a request is repeated to a device that is busy, which it may be for `TIMEOUT`."""
UNREADABLE_PAUSE = 1.0
"""Seconds between polls of a unit that gives no value at all, so that it leaves the line to the others."""
_EXCEPTIONS = {
    1: "illegal function", 2: "illegal data address", 3: "illegal data value", 4: "server device failure",
    5: "acknowledge", 6: "server device busy", 10: "gateway path unavailable",
    11: "gateway target device failed to respond",
}  # fmt: skip
_ILLEGAL_FUNCTION, _BUSY = 1, 6
_TOO_WIDE = (2, 3, 4)
"""Devices answer so to a block that spans unmapped addresses, or is longer than they can serve."""
_NOT_WRITTEN = (1, 2, 3, 6, 10)
"""After any other exception, a write may have been carried out all the same."""
_READS: dict[str, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "input": register_message.ReadInputRegistersRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
}


class Block(NamedTuple):
    """Registers of one table, in the order of their addresses, that one request reads."""

    registers: list[Register]

    @property
    def start(self) -> int:
        return self.registers[0].address

    @property
    def length(self) -> int:
        return max(each.end for each in self.registers) - self.start

    def halves(self) -> list["Block"]:
        """Cut at the widest gap, and among equal ones nearest the middle."""
        all = self.registers
        cut = max(range(1, len(all)), key=lambda n: (all[n].address - all[n - 1].end, -abs(2 * n - len(all))))
        return [Block(all[:cut]), Block(all[cut:])]


def blocks_of(registers: Iterable[Register]) -> list[Block]:
    """Return as few blocks as the limits allow. No value is split, so none is read half old and half new."""
    blocks: list[Block] = []
    for register in sorted(registers):
        limit = MAX_READ_BITS if register.table in BIT_TABLES else MAX_READ
        last = blocks[-1] if blocks else None
        if last and last.registers[0].table == register.table and register.end - last.start <= limit:
            last.registers.append(register)
        else:
            blocks.append(Block([register]))
    return blocks


class Driver(Reconnecting):
    def __init__(self, endpoint: Endpoint, connection: Connection) -> None:
        super().__init__()
        silence("pymodbus")
        self._endpoint, self._unit = endpoint, int(endpoint.path[1:])
        self._interval = connection.interval or INTERVAL
        self._line: Line
        self._turn = asyncio.Lock()
        """A unit is sent one request at a time."""
        self._has_function_16 = True

    async def _connect(self) -> None:
        self._has_function_16 = True
        self._line = Line.join(self._endpoint.host, self._endpoint.port)
        await self._line.ready()

    def _cut(self) -> None:
        self._line.cut(f"no answer from unit {self._unit} to a write")

    async def _disconnect(self) -> None:
        self._line.leave()

    async def _watch(self, points: Collection[Point], listener: Listener) -> None:
        loop, whole = asyncio.get_running_loop(), _blocks_for(points)
        blocks, unreadable, wait, rejoin_at = whole, 0, FIRST_REJOIN, 0.0
        while self._connected:
            began, readings = loop.time(), dict[Point, Reading]()

            def take(part: Readings, readings: dict[Point, Reading] = readings) -> None:
                readings.update(part)
                listener.read(part)

            if blocks == whole or began >= rejoin_at:
                wait = FIRST_REJOIN if blocks == whole else min(2 * wait, LAST_REJOIN)
                blocks, rejoin_at = whole, began + wait
            blocks = await self._poll(blocks, take)
            before, unreadable = unreadable, sum(bool(each.fault) for each in readings.values())
            if unreadable < before:
                # Whatever has ended may also be why the blocks were split.
                blocks = whole
            pause = UNREADABLE_PAUSE if unreadable == len(readings) else self._interval / 10
            await asyncio.sleep(max(began + self._interval - loop.time(), pause))

    async def _read(self, points: Collection[Point]) -> Readings:
        readings: dict[Point, Reading] = {}
        await self._poll(_blocks_for(points), readings.update)
        return readings

    async def _poll(self, blocks: list[Block], take: Callable[[Readings], None]) -> list[Block]:
        """Read the blocks, splitting those that the device refuses, and return them as they were read."""
        unread, read = blocks[::-1], []
        while unread and self._connected:
            block = unread.pop()
            request = _READS[block.registers[0].table](address=block.start, count=block.length)
            answer = await self._ask(request)
            if answer.isError() and answer.exception_code in _TOO_WIDE and len(block.registers) > 1:
                unread += reversed(block.halves())
            else:
                read.append(block)
                take(_readings(block, answer))
        return read

    async def _write(self, values: Step, check: Callable[[], None]) -> None:
        for start, words in _runs(values):
            if self._has_function_16:
                request = register_message.WriteMultipleRegistersRequest(address=start, registers=words)
                answer = await self._ask(request, check)
                self._has_function_16 = not (answer.isError() and answer.exception_code == _ILLEGAL_FUNCTION)
            if self._has_function_16:
                _require_written(start, answer)
            else:
                await self._write_singly(start, words, check, is_id=not self._ids.isdisjoint(values))

    async def _write_singly(
        self, start: int, words: list[int], check: Callable[[], None], is_id: bool
    ) -> None:
        """Write with function 6. An id's one word that is not 0 goes last, as it starts the command."""
        if is_id and sum(map(bool, words)) > 1:
            raise WriteRefused(
                f"holding:{start}: the device lacks function 16, so it could see half an id; use a 16-bit id"
            )
        for address, word in sorted(enumerate(words, start), key=lambda each: is_id and bool(each[1])):
            request = register_message.WriteSingleRegisterRequest(address=address, registers=[word])
            answer = await self._ask(request, check)
            # A device that refuses both functions may be locked, and have either once it is not.
            self._has_function_16 = answer.isError() and answer.exception_code == _ILLEGAL_FUNCTION
            _require_written(address, answer)

    async def _ask(self, request: ModbusPDU, check: Callable[[], None] | None = None) -> ModbusPDU:
        """Only a request that met a busy device is repeated here. The handshake knows what else is safe."""
        loop, request.dev_id = asyncio.get_running_loop(), self._unit
        deadline = loop.time() + TIMEOUT
        while True:
            async with self._turn:
                answer = await self._line.ask(request, check)
            if answer.function_code & 0x7F != request.function_code:
                raise Trouble("its answer does not fit the request")
            if not (answer.isError() and answer.exception_code == _BUSY) or loop.time() > deadline:
                return answer
            await asyncio.sleep(BUSY_PAUSE)


def _blocks_for(points: Collection[Point]) -> list[Block]:
    return blocks_of(each for each in points if isinstance(each, Register))


def _runs(values: Step) -> list[tuple[int, list[int]]]:
    """Return the first address and the words of each run of neighbouring registers."""
    runs: list[tuple[int, list[int]]] = []
    for register in sorted(each for each in values if isinstance(each, Register)):
        try:
            words = register.encode(values[register])
        except ValueError as error:
            raise WriteRefused(str(error)) from None
        start, run = runs[-1] if runs else (-1, [])
        if start + len(run) == register.address and len(run) + len(words) <= MAX_WRITE:
            run += words
        else:
            runs.append((register.address, words))
    return runs


def _require_written(address: int, answer: ModbusPDU) -> None:
    if answer.isError():
        raise WriteRefused(f"holding:{address}: {_exception(answer)}", answer.exception_code in _NOT_WRITTEN)


def _readings(block: Block, answer: ModbusPDU) -> dict[Point, Reading]:
    if answer.isError():
        return {each: Reading(None, f"{each}: {_exception(answer)}") for each in block.registers}
    table, start, length = block.registers[0].table, block.start, block.length
    words = list(map(int, answer.bits[:length])) if table in BIT_TABLES else answer.registers
    if len(words) != length:
        raise Trouble("its answer does not fit the request")
    return {
        each: Reading(each.decode(words[each.address - start : each.end - start])) for each in block.registers
    }


def _exception(answer: ModbusPDU) -> str:
    return f"exception {answer.exception_code} ({_EXCEPTIONS.get(answer.exception_code, 'unknown')})"
