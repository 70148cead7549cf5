"""A host on a real broker, from opening its state to leaving in good order."""

import asyncio
import logging
from contextlib import closing
from pathlib import Path
from typing import Literal

from agents.host.host import Host
from agents.port import PortFactory
from agents.settings import Settings
from agents.store.records import Store
from agents.store.sqlite import SqliteStore
from bus.clock import LiveClock
from bus.mqtt import MqttBus
from bus.transport import Unreachable
from pta_mpc.model.layout import Layout

log = logging.getLogger("branchline")

Role = Literal["stopped", "connecting", "active"]


class Supervisor:
    def __init__(
        self,
        layout: Layout,
        bus: MqttBus,
        settings: Settings,
        state: Path | None,
        port: PortFactory | None,
        clock: tuple[float, float],
    ) -> None:
        """`clock` is the speed and the origin of the plant's time."""
        self.patient = False
        """Whether what cannot be reached is waited for. Otherwise it is an error."""
        self.begun = False
        """All that could be refused at once has been tried."""
        self._layout, self._bus, self._settings = layout, bus, settings
        self._state, self._port, self._clock = state, port, clock
        self._host: Host | None = None

    @property
    def role(self) -> Role:
        return "active" if self._host and self._host.active else "connecting"

    async def run(self) -> None:
        """Until it is cancelled, or raises what has stopped the host."""
        try:
            try:
                await self._bus.probe()
            except Unreachable:
                if not self.patient:
                    raise
            if self._state is None:
                await self._control(None)
            else:
                with closing(SqliteStore(self._state)) as store:
                    await self._control(store)
        finally:
            await self._bus.drain()

    async def _control(self, store: Store | None) -> None:
        clock, wall = LiveClock(speed=self._clock[0], origin=self._clock[1]), LiveClock()
        host = Host(
            self._layout,
            self._bus,
            clock=clock,
            wall=wall,
            store=store,
            settings=self._settings,
            port=self._port,
        )
        errors: asyncio.Queue[Exception] = asyncio.Queue()
        host.on_fatal = errors.put_nowait
        host.start()
        self._host, self.begun = host, True
        try:
            raise await errors.get()
        finally:
            self._host = None
            host.stop()
            # Its timers would keep it in memory.
            clock.set_speed(0)
            wall.set_speed(0)
