"""Simulated equipment and an operator's desk, for tests that are written without asyncio."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

from branchline.testing.timeline import Timeline
from bus.broker import Broker
from bus.clock import LiveClock
from bus.messages import Health, ProductStatus, Reply, Status, Submit
from bus.mqtt import MqttBus
from bus.requests import Requester
from bus.topics import Topics
from plant_sim.equipment import Plant
from plant_sim.scenario import Scenario
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import Layout

Value = TypeVar("Value")

TIMEOUT = 60.0
"""Real seconds."""


class SimulatedPlant:
    """It runs on a thread of its own. Stations fail only when the test says so."""

    def __init__(self, layout: Layout, broker: Broker, speed: float) -> None:
        self.layout = layout
        self._topics = Topics(layout.name)
        self._timeline = Timeline(self._topics)
        self._loop = asyncio.SelectorEventLoop()
        self._thread = Thread(target=self._loop.run_forever, name="branchline-plant", daemon=True)
        self._thread.start()
        self._call(lambda: self._set_up(broker, speed))

    @property
    def timeline(self) -> str:
        return self._call(lambda: str(self._timeline))

    @property
    def objections(self) -> list[str]:
        """The unsafe or impossible commands that the equipment was given."""
        return list(self._plant.objections)

    def submit(self, *, timeout: float = TIMEOUT, **order: object) -> None:
        """Place an order, given by its fields, and wait until the controller has accepted it."""
        __tracebackhide__ = True
        request, replies = Submit.model_validate(order), list[Reply]()
        self._call(lambda: self._requester.send(self._topics.submit, request, replies.append))
        self._until(lambda: bool(replies), timeout, lambda: f"no controller answered the order {request.id}")
        if not replies[0].ok:
            raise AssertionError(f"the order {request.id} was rejected: {replies[0].cause}")

    def fail(self, name: str) -> None:
        """Fail a station, a resource, or a link given as `a->b`."""
        self._call(lambda: self._plant.fail(self._known(name)))

    def repair(self, name: str) -> None:
        self._call(lambda: self._plant.repair(self._known(name)))

    def wait(
        self,
        product: str,
        status: Status = "delivered",
        *,
        reached: str | None = None,
        timeout: float = TIMEOUT,
    ) -> ProductStatus:
        """Wait until the product has this status or, with `reached`, has been at that station."""
        __tracebackhide__ = True
        products = self._observer.products

        def arrived() -> bool:
            now = products.get(product)
            return now is not None and (reached in now.path if reached else now.status == status)

        def instead() -> str:
            now = products.get(product)
            found = f"{now.status} at {now.at}" if now else "unknown"
            return f"{product} is {found}, and not {f'at {reached}' if reached else status}"

        self._until(arrived, timeout, instead)
        return products[product]

    def wait_for_health(self, station: str, state: Health, *, timeout: float = TIMEOUT) -> None:
        """Wait until the controller reports this state for the station or resource."""
        __tracebackhide__ = True

        def found() -> str:
            health = self._observer.health.get(station)
            return health.state if health else "unreported"

        self._until(lambda: found() == state, timeout, lambda: f"{station} is {found()}, and not {state}")

    def close(self) -> None:
        for close in (self._requester.give_up, self._observer.close, self._plant.close):
            self._call(close)
        asyncio.run_coroutine_threadsafe(self._bus.drain(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _set_up(self, broker: Broker, speed: float) -> None:
        wall, clock = LiveClock(), LiveClock(speed=speed, origin=time.time())
        self._bus = MqttBus(broker)
        self._requester = Requester(self._bus, self._topics, wall)
        self._observer = self._requester.observer
        self._observer.listeners.append(self._timeline)
        self._plant = Plant(self.layout, Scenario(layout=""), self._bus, clock, self._topics, wall=wall)

    def _known(self, name: str) -> str:
        names = [*self.layout.station, *self.layout.resource, *self.layout.link_names]
        if name not in names:
            raise InputError(
                unknown(
                    "station, resource or link" if self.layout.resources else "station or link", name, names
                )
            )
        return name

    def _call(self, action: Callable[[], Value]) -> Value:
        async def on_the_loop() -> Value:
            return action()

        future: Future[Value] = asyncio.run_coroutine_threadsafe(on_the_loop(), self._loop)
        return future.result()

    def _until(self, condition: Callable[[], bool], timeout: float, complaint: Callable[[], str]) -> None:
        __tracebackhide__ = True
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                raise AssertionError(f"after {timeout:g} s, {complaint()}")
            time.sleep(0.01)
