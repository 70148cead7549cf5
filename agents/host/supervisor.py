"""A host on a real broker, from opening its state to leaving in good order.

A state in PostgreSQL can be lost for a while, to an outage or to another host. The host then ends as in a
crash, and a new one is made from the state once that is won again. So pausing, resuming and taking over
are all the restart that a host must survive anyway.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from agents.host.host import Host
from agents.host.shard_claim import Conflict
from agents.port import PortFactory
from agents.settings import Settings
from agents.store.address import Database
from agents.store.records import LoginRefused, Store, StoreAway, StoreError
from agents.store.sqlite import SqliteStore
from bus.broker import Broker
from bus.clock import LiveClock
from bus.mqtt import MqttBus
from bus.transport import BusError, Unreachable
from pta_mpc.model.layout import Layout

if TYPE_CHECKING:
    from agents.store.postgres import PostgresStore

log = logging.getLogger("branchline")

Role = Literal["stopped", "connecting", "active", "standby", "paused"]

DEFAULT_LEASE = 5.0
POLL = 0.04
"""The share of the lease between two looks at the database."""
RETRY = 0.5
"""Seconds between two attempts to reach a database or a broker."""


@dataclass
class Supervisor:
    layout: Layout
    broker: Broker
    settings: Settings
    state: Path | Database | None
    port: PortFactory | None
    standby: bool
    lease: float
    speed: float
    origin: float
    """With `speed`, the plant's clock."""
    patient: bool = False
    """Whether what cannot be reached is waited for. Otherwise it is an error."""
    begun: bool = False
    """All that could be refused at once has been tried."""
    host: Host | None = None
    may_send: Callable[[], bool] = lambda: True
    """Whether the host is sure that no other has taken its state over."""
    _waiting: Role = "connecting"
    _said: str = ""

    @property
    def role(self) -> Role:
        return "active" if self.host and self.host.active else self._waiting

    async def run(self) -> None:
        """Until it is cancelled, or raises what has stopped the host."""
        self._waiting, self._said = "connecting", ""
        if isinstance(self.state, Database):
            await self._serve_terms(self.state)
            return
        await self._broker_trouble()
        with closing(SqliteStore(self.state)) if self.state else nullcontext() as store:
            await self._control(store, None)

    async def _serve_terms(self, database: Database) -> None:
        from agents.store.postgres import PostgresStore

        earlier, was_let_in = None, False
        while True:
            # A host that cannot reach the plant must not keep one that can from running it.
            while (trouble := await self._broker_trouble()) and self.standby:
                self._wait("connecting", logging.WARNING, str(trouble))
                await asyncio.sleep(RETRY)
            with closing(PostgresStore(database, self.layout.name, self.settings.shard, self.lease)) as store:
                try:
                    while (outcome := await asyncio.to_thread(store.stand, earlier)) != "won":
                        was_let_in = True
                        if self.standby:
                            self._forget_empty()
                            self._wait("standby", logging.INFO, f"standing by: another host runs {database}")
                        elif outcome == "held":
                            advice = "stop that one, or add --standby"
                            raise StoreError(f"state {database}: it is in use by another host; {advice}")
                        else:
                            self._wait("connecting", logging.INFO, f"waiting: {database} is still held")
                        await asyncio.sleep(self.lease * POLL)
                    earlier, was_let_in = store.tenure, True
                    self._waiting, self._said = "connecting", ""
                    log.info("won the state %s, in term %d", database, store.term)
                    await self._serve_term(store)
                except StoreAway as error:
                    if not self.patient or (isinstance(error, LoginRefused) and not was_let_in):
                        raise
                    self._wait(
                        "paused", logging.WARNING, f"{error}; commanding nothing until it is won again"
                    )
            await asyncio.sleep(RETRY)

    async def _serve_term(self, store: "PostgresStore") -> None:
        """Returns if the broker is out of reach, so that a standby may do better."""
        won = time.monotonic()
        while True:
            try:
                await self._control(store, store)
                return
            except Conflict:
                # The database decides. A host that it has ousted may be heard until that one's lease is over.
                if time.monotonic() - won > self.lease:
                    raise
            await asyncio.sleep(self.lease * POLL)

    async def _control(self, store: Store | None, lease: "PostgresStore | None") -> None:
        if lease:
            self.may_send = lease.is_held
        bus = MqttBus(self.broker, may_send=self.may_send)
        clock, wall = LiveClock(speed=self.speed, origin=self.origin), LiveClock()
        failed: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        host = None
        try:
            with lease.renewing() if lease else nullcontext():
                host = Host(
                    self.layout,
                    bus,
                    clock=clock,
                    wall=wall,
                    store=store,
                    settings=self.settings,
                    port=self.port,
                )
            host.on_fatal = failed.set_result
            host.start()
            self.host, self.begun = host, True
            active_at, pause = time.monotonic(), self.lease * POLL if lease else None
            while not (await asyncio.wait([failed], timeout=pause))[0] and lease:
                lease.confirm()
                if host.active:
                    active_at = time.monotonic()
                elif self.standby and time.monotonic() - active_at > self.lease / 2:
                    if await self._broker_trouble():
                        return
                    active_at = time.monotonic()
            if lease:
                # A host that wakes after a takeover may have stumbled over its successor's mail.
                lease.renew()
            raise failed.result()
        finally:
            self.host = None
            self._forget_empty()
            if host:
                host.stop()
            # Their timers would keep the host in memory.
            clock.set_speed(0)
            wall.set_speed(0)
            await bus.drain()

    async def _broker_trouble(self) -> BusError | None:
        """A broker that is not up yet may be waited for. One that refuses the first login is an error."""
        try:
            await MqttBus(self.broker).probe()
        except BusError as error:
            if not self.patient or not (self.begun or isinstance(error, Unreachable)):
                raise
            return error
        return None

    def _forget_empty(self) -> None:
        """Once any host has run the plant, nobody knows any more that it is empty."""
        self.settings = replace(self.settings, empty=False)

    def _wait(self, role: Role, level: int, cause: str) -> None:
        self._waiting, self.begun = role, True
        if cause != self._said:
            self._said = cause
            log.log(level, "%s", cause)
