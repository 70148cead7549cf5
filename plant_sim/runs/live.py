"""Plant and controller together on a real broker, in real time or a multiple of it."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from copy import copy
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from agents.host.host import Host
from agents.settings import Settings
from bus.broker import Broker
from bus.clock import LiveClock
from bus.embedded import EmbeddedBroker
from bus.local import LocalBroker
from bus.mqtt import MqttBus
from bus.requests import Requester
from bus.topics import DEFAULT_PREFIX, Topics
from bus.transport import BusError
from plant_sim.equipment import Plant
from plant_sim.report import Report
from plant_sim.runs.leftovers import clear_leftovers
from plant_sim.runs.operators import Operators, refuse_process_events, settings_for
from plant_sim.runs.processes import Cluster
from plant_sim.scenario import Scenario
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout

POLL = 0.02
QUIET = 0.5
"""Real seconds that all hosts must have been idle past the last activity for a run to be over."""
PATIENCE = 60
"""Real seconds to wait for hosts or a broker that are away."""


class Simulation:
    """`async with` sets all up; `run` plays the scenario."""

    def __init__(
        self,
        layout: Layout,
        scenario: Scenario,
        broker: Broker | LocalBroker | None = None,
        *,
        seed: int = 0,
        speed: float = 1,
        prefix: str = DEFAULT_PREFIX,
        processes: int | None = None,
    ) -> None:
        """Without `broker` the embedded one is started. A `LocalBroker` is running, and may be killed."""
        self.layout, self.scenario = layout, scenario
        self.topics = Topics(layout.name, prefix)
        self._broker, self._seed, self.speed, self._processes = broker, seed, speed, processes
        self._settings = settings_for(scenario, prefix)
        self._stack = AsyncExitStack()
        self._cluster: Cluster | None = None
        self._error: Exception | None = None
        self._final: Report | None = None
        self._check_process_events()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            own = self._broker is None
            broker = self._broker = self._broker or stack.enter_context(EmbeddedBroker())
            self.bus = MqttBus(broker if isinstance(broker, Broker) else Broker.from_url(broker.url))
            stack.push_async_callback(self.bus.drain)
            await self.bus.probe()
            if not own:
                await clear_leftovers(self.bus, self.topics)
            origin, wall = time.time(), LiveClock()
            self.clock = LiveClock(speed=self.speed, origin=origin)
            self._requester = Requester(self.bus, self.topics, wall)
            self.observer = self._requester.observer
            self.plant = Plant(
                self.layout,
                self.scenario,
                self.bus,
                self.clock,
                self.topics,
                seed=self._seed,
                wall=wall,
                record=True,
            )
            for close in (
                self.observer.close,
                self._requester.give_up,
                self.plant.close,
                lambda: self.clock.set_speed(0),
            ):
                stack.callback(close)
            self._operators = Operators(
                self.layout, self.scenario, self._seed, self.plant, self._requester, self.clock
            )
            self._operators.process_event = self._process_event
            if self._processes:
                self._start_processes(stack, self._processes, origin)
            else:
                self._start_host(stack, wall)
            await self.until(lambda: self._requester.has_controller)
            self.plant.report_all()
            await self.until(self._all_up)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def begin(self) -> None:
        self._operators.begin()
        if self.scenario.until is not None:
            self.clock.call_at(self.plant.start + self.scenario.until, self._stop, background=True)

    @property
    def stopped(self) -> bool:
        """The scenario's `until` has come."""
        return self._final is not None

    def _stop(self) -> None:
        # Equipment and hosts work on until they are shut down, so the report gets a copy of the record.
        report = self._operators.report(self.scenario.until)
        record = {"visits": list(map(copy, report.visits)), "outages": list(map(copy, report.outages))}
        self._final = report.model_copy(update=record)
        if self.is_adjustable:
            self.adjust(paused=True)

    async def run(self) -> Report:
        """Play the scenario until its `until`, or until nothing more can happen."""
        self.begin()
        # A command that is objected to is never answered, so the controller would repeat it for ever.
        await self.until(
            lambda: (
                self.stopped
                or bool(self.plant.objections)
                or self._operators.all_finished()
                or self._at_rest()
            )
        )
        if self.scenario.until is not None and not self.stopped:
            self._stop()
        return self._final or self._operators.report()

    def report(self) -> Report:
        """Of the run so far."""
        return self._final or self._operators.report(self.plant.elapsed())

    @property
    def is_adjustable(self) -> bool:
        """Hosts in processes of their own have their own clocks."""
        return not self._processes

    def adjust(self, speed: float | None = None, paused: bool | None = None) -> None:
        self.speed = speed or self.speed
        halted = not self.clock.speed if paused is None else paused
        self.clock.set_speed(0 if halted else self.speed)

    def _start_host(self, stack: AsyncExitStack, wall: LiveClock) -> None:
        settings = replace(self._settings, tolerance=Settings.tolerance * self.speed, beat=0.25)
        host = Host(self.layout, self.bus, clock=self.clock, wall=wall, settings=settings)
        host.on_fatal = lambda error: setattr(self, "_error", error)
        host.start()
        stack.callback(host.stop)

    def _start_processes(self, stack: AsyncExitStack, count: int, origin: float) -> None:
        settings, broker = self._settings, self.bus.broker
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="branchline-hosts-")))
        flags = {
            "prefix": settings.prefix, "policy": settings.policy, "beta": settings.beta,
            "waiting-price": settings.waiting_price, "stranding-price": settings.stranding_price,
            "archive-after": settings.archive_after, "speed": self.speed, "origin": origin,
        }  # fmt: skip
        options = [
            "--simulated",
            *(f"--{name}={value}" for name, value in flags.items() if value is not None),
        ]
        self._cluster = stack.enter_context(Cluster(self.layout, broker, count, folder, options))
        self._cluster.start()

    def _check_process_events(self) -> None:
        if not self._processes:
            refuse_process_events(self.scenario)
        for number, event in enumerate(self.scenario.events, 1):
            target = event.kill or event.restart
            if target == "broker" and isinstance(self._broker, Broker):
                raise InputError(
                    f"event {number}: only a broker of the run's own can be killed; use --broker embedded"
                )
            if target and target != "broker" and int(target.split()[1]) >= (self._processes or 0):
                raise InputError(
                    f"event {number}: there is no {target}; hosts count from 0, up to --processes"
                )

    def _process_event(self, action: str, target: str) -> None:
        assert self._cluster is not None
        victim = self._broker if target == "broker" else self._cluster.hosts[int(target.split()[1])]
        assert victim is not None and not isinstance(victim, Broker)
        victim.kill()
        if action == "restart":
            victim.start()

    def _all_up(self) -> bool:
        health = self.observer.health
        up = all(name in health and health[name].state == "up" for name in self.layout.station)
        return up and all(host.settled for host in self.observer.hosts.values())

    def _at_rest(self) -> bool:
        observer = self.observer
        if self.clock.pending:
            return False
        running = (
            [shard for shard, host in enumerate(self._cluster.hosts) if host.started]
            if self._cluster
            else [0]
        )
        if len(running) < (self._processes or 1):
            # What a dead host's products wait for is unknown, so only a long silence ends the run.
            return self.clock.now() > self.plant.last_active + 2 * Settings.silence * self.clock.speed
        if self._requester.busy or not self._requester.has_controller or self._operators.awaits_repair():
            return False
        last = max([self.plant.last_active, *(status.time for status in observer.products.values())])
        quiet = QUIET * self.clock.speed
        return all(
            host.idle and not host.silent and host.time > last + quiet for host in observer.hosts.values()
        )

    async def until(self, condition: Callable[[], bool]) -> None:
        """Let it run. Raises whatever stops a host."""
        in_touch = time.monotonic()
        while not condition():
            if self._error:
                raise self._error
            if self._cluster:
                self._cluster.check()
            if self._requester.has_controller or self.clock.pending:
                in_touch = time.monotonic()
            elif time.monotonic() > in_touch + PATIENCE:
                raise self.observer.trouble or BusError(f"no word from the controller for {PATIENCE} s")
            await asyncio.sleep(POLL)
