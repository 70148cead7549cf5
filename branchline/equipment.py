"""One's own machines as equipment: a function is called for each command, and the protocol is done here."""

import asyncio
import inspect
import logging
import os
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from typing import Self

from pydantic import BaseModel

from agents.store.journal import Journal, record_key
from agents.store.records import StoreError
from agents.store.sqlite import SqliteStore
from branchline.files.conform import validate_at
from branchline.files.models import as_layout
from bus import messages
from bus.broker import DEFAULT_URL, Broker
from bus.clock import LiveClock, Timer
from bus.messages import EquipmentStatus, Health, Maintenance, Outcome, Result, Unreadable
from bus.mqtt import MqttBus
from bus.topics import DEFAULT_PREFIX, Topics
from bus.transport import BusError, Callbacks, Connection, Message, Session
from pta_mpc.model.errors import InputError, LayoutError, unknown
from pta_mpc.model.layout import Layout

log = logging.getLogger("branchline.equipment")

REMEMBERED_COMMANDS = 100_000
MAX_OPEN_COMMANDS = 100_000
"""More wait until the controller repeats them."""
MAX_WILLS = 32
"""A connection has one last will, so each station gets its own connection, up to this many."""
STATUS_REPEATS = (1, 5)
"""Seconds after connecting. The embedded broker can miss a status that is sent while a host subscribes."""
REPORT_TIMEOUT = 10.0

_VANISHED = EquipmentStatus(state="offline", reason="its program has lost the broker").encode()
_ENDED = EquipmentStatus(state="offline", reason="its program has ended")
_INTERRUPTED = "its program ended during the command"


class Command(messages.Command):
    """What `act` is to do: `station`, `action`, `product`, and `to` or `operations`.

    It has the order's `type` and `carrier`, and a `duration` where the order gives the work its own time.
    """

    station: str
    operations: tuple[str, ...] = ()


class OutcomeUnknown(Exception):
    """Raise it in `act` when the product may no longer be where it was. An operator then locates it."""


class _Work(BaseModel):
    command: Command
    result: Result | None = None


class Equipment:
    """Stations that are driven by `act`, for as long as an `async with` block lasts.

    `act` is called once for each command id, and commands run side by side. When it returns, the command
    is done. When it raises, the command has failed and the product must be where it was.
    Text that it returns for `process` is the verdict, such as "reject".

    >>> import asyncio, branchline as bl, networkx as nx
    >>> layout = bl.Layout.from_networkx(nx.DiGraph([("in", "out")]))
    >>> async def act(command):
    ...     print(command.station, command.action, command.product, command.to)
    >>> async def main():
    ...     async with bl.Controller(layout, url), bl.Equipment(layout, url, act=act):
    ...         async with bl.Client(layout, url) as client:
    ...             await client.submit(id="p1", start="in", steps=["out"])
    ...             await client.wait("p1")
    >>> asyncio.run(main())
    in load p1 None
    in process p1 None
    in move p1 out
    out process p1 None
    out unload p1 None
    """

    def __init__(
        self,
        layout: Layout | str | os.PathLike[str],
        broker: Broker | str = DEFAULT_URL,
        *,
        act: Callable[[Command], object],
        stations: Iterable[str] | None = None,
        state: str | os.PathLike[str] | None = None,
        prefix: str = DEFAULT_PREFIX,
    ) -> None:
        """`stations` defaults to all. A `state` folder keeps a restart from acting on a command again."""
        self._layout = layout = as_layout(layout)
        if not callable(act):
            raise InputError(f"act: give a function that takes a command, not {type(act).__name__}")
        names = layout.station if stations is None else _names(stations)
        self._status = dict.fromkeys(names, EquipmentStatus(state="up"))
        if not self._status:
            raise InputError("stations: name at least one")
        for name in self._status.keys() - layout.station.keys():
            raise LayoutError(f"stations: {unknown('station', str(name), layout.station)}")
        self._broker = Broker.from_url(broker) if isinstance(broker, str) else broker
        self._topics = Topics(layout.name, prefix)
        self._act, self._state = act, state
        self._connections: dict[str, Connection] = {}
        self._online: set[str] = set()
        self._unconfirmed: set[str] = set()
        self._work: OrderedDict[str, _Work] = OrderedDict()
        self._tasks: set[asyncio.Task[None]] = set()
        self._beats: dict[str, Timer] = {}
        self._trouble: BusError | None = None

    async def __aenter__(self) -> Self:
        if self._connections:
            raise RuntimeError("this Equipment is running already")
        async with AsyncExitStack() as stack:
            self._clock, self._news, bus = LiveClock(), asyncio.Event(), MqttBus(self._broker)
            store = stack.enter_context(closing(SqliteStore(self._state))) if self._state else None
            self._journal = Journal(store, lambda: None)
            self._work.update(self._journal.load("work", _Work))
            for work in self._work.values():
                work.result = work.result or Result(
                    id=work.command.id, outcome="unknown", reason=_INTERRUPTED
                )
            await bus.probe()
            stack.push_async_callback(bus.drain)
            stack.push_async_callback(self._leave)
            names = list(self._status)
            for group in [[name] for name in names] if len(names) <= MAX_WILLS else [names]:
                self._connect(bus, group)
            self._unconfirmed.update(names)
            if not await self._until(lambda: not self._unconfirmed):
                raise self._trouble or BusError(
                    f"{self._broker} does not pass on the equipment's status; check its access rules"
                )
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def report(
        self,
        station: str,
        state: Health,
        *,
        reason: str | None = None,
        links_down: Iterable[str] = (),
        holds: Iterable[str] | None = None,
        back_in: float | None = None,
    ) -> None:
        """Say that a station is `up`, `degraded` or `down`, and which stations it cannot send to.

        `holds` names the products that are in it, for the controller to check. `back_in` is the seconds
        that a repair should still take. Each report replaces the last.
        It returns once the broker has the news. Without a connection it returns at once, and the news
        is sent with the next one. Before `async with`, it sets the state that is reported first.
        """
        if station not in self._status:
            raise LayoutError(f"report: {unknown('station of this equipment', station, self._status)}")
        inside = None if holds is None else _names(holds)
        status = validate_at(
            "report",
            EquipmentStatus,
            {"state": state, "reason": reason, "links_down": _names(links_down), "holds": inside},
        )
        # On the bus a faulty estimate is ignored. A program is better told.
        status.back_in = (
            validate_at("report", Maintenance, {"active": True, "back_in": back_in}).back_in or None
        )
        for target in status.links_down:
            if (station, target) not in self._layout.link:
                raise LayoutError(f"report: links_down: there is no link from {station!r} to {target!r}")
        self._status[station] = status
        if station in self._online:
            self._unconfirmed.add(station)
            self._publish(station)
            if not await self._until(lambda: station not in self._unconfirmed or station not in self._online):
                log.warning("%s has not confirmed that %s is %s", self._broker, station, status.state)

    def _connect(self, bus: MqttBus, stations: list[str]) -> None:
        topics, only = self._topics, stations[0] if len(stations) == 1 else None
        session = Session(
            f"bl-{uuid.uuid4().hex[:20]}",
            dict.fromkeys((topics.command(only), topics.equipment_status(only)), 0),
            will=(lambda: (topics.equipment_status(only), _VANISHED)) if only else None,
        )

        def connected() -> None:
            self._trouble = None
            self._online.update(stations)
            for station in stations:
                self._beat(station, STATUS_REPEATS)

        def disconnected() -> None:
            self._online.difference_update(stations)
            self._news.set()

        listener = Callbacks(self._received, connected, disconnected, self._troubled)
        self._connections.update(dict.fromkeys(stations, bus.connect(session, listener)))

    async def _leave(self) -> None:
        self._online.clear()
        for timer in self._beats.values():
            timer.cancel()
        # First of all, so that the controller sends nothing more.
        for station, connection in self._connections.items():
            connection.publish(self._topics.equipment_status(station), _ENDED.encode(), retain=True)
        try:
            await asyncio.sleep(0)  # A task that is cancelled before its first step would give no answer.
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
        finally:
            for connection in self._connections.values():
                connection.close()
            self._connections.clear()

    def _troubled(self, error: BusError) -> None:
        if str(error) != str(self._trouble):
            log.warning("%s", error)
        self._trouble = error

    def _beat(self, station: str, repeats: tuple[float, ...]) -> None:
        self._publish(station)
        if timer := self._beats.pop(station, None):
            timer.cancel()
        heartbeat = self._layout.station[station].heartbeat
        if waits := [*repeats[:1], *([heartbeat / 3] if heartbeat else [])]:
            self._beats[station] = self._clock.call_later(
                min(waits), partial(self._beat, station, repeats[1:])
            )

    def _publish(self, station: str) -> None:
        topic = self._topics.equipment_status(station)
        self._connections[station].publish(topic, self._status[station].encode(), retain=True)

    def _received(self, message: Message) -> None:
        _, station, kind = self._topics.split(message.topic)
        if station not in self._online or message.retained:
            return
        if kind == "command":
            try:
                told = messages.Command.decode(message.payload)
            except Unreadable as error:
                log.warning("dropped a message on %s: %s", message.topic, error)
            else:
                self._commanded(Command(station=station, **told.model_dump(exclude_none=True)))
        elif message.payload == self._status[station].encode():
            self._unconfirmed.discard(station)
            self._news.set()
        elif message.payload in (b"", _VANISHED):
            # The will of an earlier connection may come late.
            self._publish(station)

    def _commanded(self, command: Command) -> None:
        key = record_key(command.station, str(command.id))
        if (known := self._work.get(key)) is None:
            work = _Work(command=command)
            if len(self._tasks) < MAX_OPEN_COMMANDS and self._remember(key, work):
                self._work[key] = work
                task = asyncio.create_task(self._do(key, work))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
        elif known.command != command:
            reason = f"this id was used before, to {known.command.action} {known.command.product}"
            self._answer(command, Result(id=command.id, outcome="unknown", reason=reason))
        elif known.result:
            self._answer(command, known.result)

    async def _do(self, key: str, work: _Work) -> None:
        command = work.command
        outcome: Outcome = "unknown"
        reason: str | None = _INTERRUPTED
        verdict = None
        try:
            if inspect.isawaitable(acting := self._act(command.model_copy())):
                acting = await acting
            verdict = _verdict(acting) if command.action == "process" else None
            outcome, reason = "done", None
        except Exception as error:
            outcome = "unknown" if isinstance(error, OutcomeUnknown) else "failed"
            reason = str(error) or type(error).__name__
            told = f"{command.station} could not {command.action} {command.product}"
            log.warning("%s: %r", told, error, exc_info=log.isEnabledFor(logging.DEBUG))
        finally:
            work.result = Result(id=command.id, outcome=outcome, reason=reason, verdict=verdict)
            self._remember(key, work)
            self._answer(command, work.result)

    def _remember(self, key: str, work: _Work) -> bool:
        """Whether it is stored. What cannot be stored is not begun, and the controller will repeat it."""
        self._journal.save("work", key, work)
        if len(self._work) > REMEMBERED_COMMANDS:
            oldest = next((old for old, each in self._work.items() if each.result and old != key), None)
            if oldest is not None:
                del self._work[oldest]
                self._journal.save("work", oldest, None)
        try:
            self._journal.commit()
        except StoreError as error:
            log.error("%s", error)
            return False
        return True

    def _answer(self, command: Command, result: Result) -> None:
        if connection := self._connections.get(command.station):
            connection.publish(self._topics.result(command.station), result.encode())

    async def _until(self, condition: Callable[[], bool]) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(REPORT_TIMEOUT):
                while not condition():
                    self._news.clear()
                    await self._news.wait()
        return condition()


def _verdict(returned: object) -> str | None:
    try:
        return Result(id=1, outcome="done", verdict=returned).verdict if isinstance(returned, str) else None
    except ValueError:
        raise OutcomeUnknown(f"the work is done, but {str(returned)[:50]!r} cannot be a verdict") from None


def _names(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)
