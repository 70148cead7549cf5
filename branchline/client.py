"""Ordering and operating a running plant from Python."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

from bus.broker import DEFAULT_URL, Broker
from bus.clock import LiveClock
from bus.messages import (
    Cancel,
    Locate,
    Maintenance,
    Presence,
    Prioritise,
    ProductStatus,
    Reply,
    Request,
    StationHealth,
    Submit,
)
from bus.mqtt import MqttBus
from bus.requests import Requester
from bus.topics import DEFAULT_PREFIX, Topics
from bus.transport import BusError
from pta_mpc.layout import Layout
from pta_mpc.order import WorkOrder


class Rejected(Exception):
    """The controller has turned a request down. The message is its cause."""


class NoController(BusError):
    """The broker is there, but no controller answers."""


class Client:
    """`async with Client(layout, url) as client:`. Every request is repeated until it is answered."""

    def __init__(
        self,
        plant: Layout | str,
        broker: Broker | str = DEFAULT_URL,
        *,
        prefix: str = DEFAULT_PREFIX,
        timeout: float = 10,
    ) -> None:
        """`plant` is the layout or its name. `timeout` is how many seconds to wait for an answer."""
        self._topics = Topics(plant if isinstance(plant, str) else plant.name, prefix)
        self._broker = Broker.from_url(broker) if isinstance(broker, str) else broker
        self._timeout = timeout
        self._news = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._bus = MqttBus(self._broker)
        await self._bus.probe()
        self._requester = Requester(self._bus, self._topics, LiveClock())
        self._observer = observer = self._requester.observer
        self._heard_live = False
        observer.listeners.append(lambda message: self._heard(message.retained))
        observer.connection_listeners.append(self._news.set)
        await self._patiently(lambda: observer.connected)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._requester.give_up()
        self._observer.close()
        await self._bus.drain()

    @property
    def products(self) -> Mapping[str, ProductStatus]:
        """The latest statuses heard; see `catch_up`."""
        return self._observer.products

    @property
    def health(self) -> Mapping[str, StationHealth]:
        return self._observer.health

    @property
    def hosts(self) -> Mapping[int, Presence]:
        return self._observer.hosts

    async def catch_up(self) -> bool:
        """Wait until what the broker remembers has arrived. Whether a controller is live."""
        with suppress(TimeoutError):
            # Anything live comes after all that is retained, and a host speaks every second.
            async with asyncio.timeout(min(self._timeout, 2.5)):
                await self._until(lambda: self._heard_live)
        return self._heard_live

    async def submit(self, order: WorkOrder | None = None, **fields: Any) -> None:
        """Order one product, given as a `WorkOrder` or by its fields. Raises `Rejected`."""
        await self._request(self._topics.submit, Submit(**(order or WorkOrder(**fields)).model_dump()))

    async def submit_all(self, orders: Iterable[WorkOrder]) -> dict[str, str]:
        """Order many. Returns the cause for each id that was rejected."""
        requests = [Submit(**order.model_dump()) for order in orders]
        replies = await self._ask(self._topics.submit, requests)
        return {
            request.id: reply.cause or ""
            for request, reply in zip(requests, replies, strict=True)
            if not reply.ok
        }

    async def cancel(self, id: str) -> None:
        await self._request(self._topics.cancel, Cancel(id=id))

    async def prioritise(self, id: str, priority: int) -> None:
        await self._request(self._topics.prioritise, Prioritise(id=id, priority=priority))

    async def locate(
        self, id: str, at: str | None = None, *, removed: bool = False, processed: bool = False
    ) -> None:
        """Say where a product really is, and whether its work there is done; or that it was removed."""
        await self._request(self._topics.locate, Locate(id=id, at=at, removed=removed, processed=processed))

    async def maintenance(self, station: str, active: bool, reason: str | None = None) -> None:
        await self._request(self._topics.maintenance(station), Maintenance(active=active, reason=reason))

    async def wait(self, id: str, *statuses: str) -> ProductStatus:
        """Wait, for as long as it takes, until the product has one of `statuses`, by default a final one."""
        wanted = statuses or ("delivered", "cancelled", "expired")
        await self._until(lambda: id in self.products and self.products[id].status in wanted)
        return self.products[id]

    def _heard(self, retained: bool) -> None:
        self._heard_live |= not retained
        self._news.set()

    async def _request(self, topic: str, request: Request) -> None:
        [reply] = await self._ask(topic, [request])
        if not reply.ok:
            raise Rejected(reply.cause)

    async def _ask(self, topic: str, requests: Iterable[Request]) -> list[Reply]:
        answers: list[asyncio.Future[Reply]] = []
        for request in requests:
            answers.append(asyncio.get_running_loop().create_future())
            self._requester.send(topic, request, answers[-1].set_result)
        for answer in answers:
            await self._patiently(answer.done)
        return [answer.result() for answer in answers]

    async def _patiently(self, condition: Callable[[], bool]) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                await self._until(condition)
        except TimeoutError:
            self._requester.give_up()
            raise self._observer.trouble or NoController(
                f"no controller answered under {self._topics.root} on {self._broker.url}; start one with "
                "`branchline run`. The broker may keep the request for it, and repeating an order is safe"
            ) from None

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._news.clear()
            await self._news.wait()
