"""Modbus TCP, on pymodbus. The protocol has no subscriptions, so the tags are polled in blocks."""

import asyncio
from collections.abc import Awaitable, Collection, Iterable
from typing import NamedTuple

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from agents.gateways.direct.addresses import BIT_TABLES, Endpoint, Point, Register
from agents.gateways.direct.driver import TIMEOUT, Reconnecting, Trouble, WriteRefused, silence
from agents.gateways.direct.plc import Listener, Step
from agents.gateways.direct.settings import Connection
from agents.gateways.values import Reading

INTERVAL = 0.1
MAX_READ, MAX_READ_BITS, MAX_WRITE = 125, 2000, 123
"""The protocol's limits for one request."""
_EXCEPTIONS = {
    1: "illegal function", 2: "illegal data address", 3: "illegal data value", 4: "server device failure",
    6: "server device busy", 10: "gateway path unavailable", 11: "gateway target device failed to respond",
}  # fmt: skip
_TOO_WIDE = (2, 3)
"""Devices answer so to a block that spans unmapped addresses, or is longer than they can serve."""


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
    """As few as the limits allow. No value is split between two, so none is read half old and half new."""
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
        self._client: AsyncModbusTcpClient

    async def _connect(self) -> None:
        # Retries are the handshake's, which knows whether a command is still safe.
        self._client = AsyncModbusTcpClient(
            self._endpoint.host, port=self._endpoint.port, timeout=TIMEOUT, retries=0, reconnect_delay=0
        )
        if not await self._client.connect():
            raise Trouble("cannot connect; check the address, and that the PLC has a connection free")

    async def _disconnect(self) -> None:
        self._client.close()

    async def _watch(self, points: Collection[Point], listener: Listener) -> None:
        loop = asyncio.get_running_loop()
        blocks = blocks_of(each for each in points if isinstance(each, Register))
        while self._connected:
            due, unread, blocks = loop.time() + self._interval, blocks[::-1], []
            while unread and self._connected:
                answer = await self._read(block := unread.pop())
                if answer.isError() and answer.exception_code in _TOO_WIDE and len(block.registers) > 1:
                    unread += reversed(block.halves())
                else:
                    blocks.append(block)
                    listener.read(_readings(block, answer))
            await asyncio.sleep(max(due - loop.time(), self._interval / 10))

    async def _read(self, block: Block) -> ModbusPDU:
        read = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "input": self._client.read_input_registers,
            "holding": self._client.read_holding_registers,
        }[block.registers[0].table]
        self._require_connection()
        return await self._answer(read(block.start, count=block.length, device_id=self._unit))

    async def _write(self, values: Step) -> None:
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
        for start, run in runs:
            self._require_connection()
            self._require_right()
            answer = await self._answer(self._client.write_registers(start, run, device_id=self._unit))
            if answer.isError():
                raise WriteRefused(f"holding:{start}: {_exception(answer)}")

    def _require_connection(self) -> None:
        if not self._client.connected:
            raise ConnectionError

    async def _answer(self, request: Awaitable[ModbusPDU]) -> ModbusPDU:
        try:
            return await request
        except ModbusException as error:
            if isinstance(error, ConnectionException) or not self._client.connected:
                raise ConnectionError from None
            raise Trouble(f"no answer from unit {self._unit} within {TIMEOUT:g} s") from None


def _readings(block: Block, answer: ModbusPDU) -> dict[Point, Reading]:
    if answer.isError():
        return {each: Reading(None, f"{each}: {_exception(answer)}") for each in block.registers}
    table, start, length = block.registers[0].table, block.start, block.length
    words = list(map(int, answer.bits[:length])) if table in BIT_TABLES else answer.registers
    function = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}[table]
    if len(words) != length or answer.function_code != function:
        raise Trouble("its answer does not fit the request")
    return {
        each: Reading(each.decode(words[each.address - start : each.end - start])) for each in block.registers
    }


def _exception(answer: ModbusPDU) -> str:
    return f"exception {answer.exception_code} ({_EXCEPTIONS.get(answer.exception_code, 'unknown')})"
