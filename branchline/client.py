"""Ordering and operating a running plant from Python."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from branchline.finishes import expected_finishes
from branchline.planning import planner_for
from bus.broker import DEFAULT_URL, Broker
from bus.clock import LiveClock
from bus.messages import (
    FINAL,
    Cancel,
    Locate,
    Maintenance,
    Presence,
    Prioritise,
    ProductStatus,
    Reply,
    Request,
    StationHealth,
    Status,
    Submit,
)
from bus.mqtt import MqttBus
from bus.requests import Requester
from bus.topics import DEFAULT_PREFIX, Topics
from bus.transport import BusError, Denied, Message
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder
from pta_mpc.query import finish

_REMEMBERED = 100_000
"""Final statuses kept for `wait`, since a product may be archived before anyone asks."""
_SILENCE = 2.5
"""Seconds without a message after which no host is live: each speaks every second."""

_Model = TypeVar("_Model", bound=BaseModel)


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
        self.notes: OrderedDict[str, str] = OrderedDict()
        """By product, any remark on the latest order or cancel, such as that nothing was started."""
        self._topics = Topics(plant if isinstance(plant, str) else plant.name, prefix)
        self._broker = Broker.from_url(broker) if isinstance(broker, str) else broker
        self._timeout = timeout
        self._news = asyncio.Event()
        self._finished: OrderedDict[str, ProductStatus] = OrderedDict()
        self._heard_live = False
        self._messages = 0

    async def __aenter__(self) -> Self:
        self._bus = MqttBus(self._broker)
        await self._bus.probe()
        self._requester = Requester(self._bus, self._topics, LiveClock())
        self._observer = observer = self._requester.observer
        observer.listeners.append(self._heard)
        observer.connection_listeners.append(self._news.set)
        try:
            if not await self._until(lambda: observer.connected, self._timeout):
                raise observer.trouble or BusError(f"{self._broker} does not answer the subscription")
        except BaseException:
            observer.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._requester.give_up()
        self._observer.close()
        await self._bus.drain()

    @property
    def products(self) -> Mapping[str, ProductStatus]:
        """The latest statuses heard; see `catch_up`."""
        return dict(self._observer.current_products())

    @property
    def health(self) -> Mapping[str, StationHealth]:
        """The latest health of each station."""
        return self._observer.health

    @property
    def hosts(self) -> Mapping[int, Presence]:
        """The latest heartbeat of each shard's host."""
        return self._observer.hosts

    def expected_finishes(self) -> dict[str, float]:
        """When each product should finish, on the plant's clock, if nothing more fails or is ordered.

        One that waits for what nobody can foresee is left out. See `catch_up`.
        """
        if (layout := self._observer.layout) is None:
            return {}
        products, health = self.products.values(), self.health
        return finish(expected_finishes(planner_for(layout), products, health, self.plant_time))

    @property
    def plant_time(self) -> float:
        """The plant's clock as last heard: Unix seconds, or a simulation's own."""
        beats = [host.time for host in self.hosts.values()]
        return max([*beats, *(product.time for product in self.products.values())], default=0)

    async def catch_up(self) -> bool:
        """Wait until what the broker remembers has arrived. Whether a controller is live."""
        # Anything live comes after all that is retained.
        while True:
            before = self._messages
            if await self._until(lambda: self._heard_live, _SILENCE) or self._messages == before:
                return self._heard_live and any(host.phase == "active" for host in self.hosts.values())

    async def submit(self, order: WorkOrder | None = None, **fields: Any) -> None:
        """Order one product, given as a `WorkOrder` or by its fields. Raises `Rejected`."""
        checked = _checked(WorkOrder, **{**(order.model_dump() if order else {}), **fields})
        await self._request(self._topics.submit, Submit(**checked.model_dump()))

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
        """Give up an order. A product in the plant is unloaded where it stands."""
        await self._request(self._topics.cancel, _checked(Cancel, id=id))

    async def prioritise(self, id: str, priority: int) -> None:
        """Higher goes first."""
        await self._request(self._topics.prioritise, _checked(Prioritise, id=id, priority=priority))

    async def locate(
        self,
        id: str,
        at: str | None = None,
        *,
        removed: bool = False,
        processed: bool = False,
        verdict: str | None = None,
    ) -> None:
        """Say where a product really is, and whether its work there is done; or that it was removed.

        A `verdict` says that the work is done, and what came of it.
        """
        word = _checked(Locate, id=id, at=at, removed=removed, processed=processed, verdict=verdict)
        await self._request(self._topics.locate, word)

    async def maintenance(
        self, station: str, active: bool, reason: str | None = None, *, back_in: float | None = None
    ) -> None:
        """Take a station or a resource out of use, or put it back. Products inside finish and leave.

        `back_in` is the seconds that the work should take. It is advice, and ends nothing.
        """
        request = _checked(Maintenance, active=active, reason=reason, back_in=back_in)
        await self._request(self._topics.maintenance(station), request)

    async def wait(self, id: str, *statuses: Status) -> ProductStatus:
        """Wait, for as long as it takes, until the product is finished or has one of `statuses`.

        Raises `Rejected` if nothing is heard of the product within the timeout.
        """
        wanted = (*statuses, *FINAL)
        if not await self._until(lambda: self._status(id), self._timeout):
            raise self._observer.trouble or Rejected(f"no product {id!r} is known, or it is archived")
        while (status := self._status(id)) is None or status.status not in wanted:
            await self._next_news()
        return status

    def _status(self, id: str) -> ProductStatus | None:
        status = self._observer.products.get(id) or self._finished.get(id)
        return None if status is None or self._observer.is_leftover(status) else status

    def _heard(self, message: Message) -> None:
        self._messages += 1
        self._heard_live |= not message.retained
        match self._topics.split(message.topic):
            case ["products", id, "status"]:
                if (status := self._observer.products.get(id)) and status.status in FINAL:
                    self._finished[id] = status
                    if len(self._finished) > _REMEMBERED:
                        self._finished.popitem(last=False)
                elif status:
                    self._finished.pop(id, None)
        self._news.set()

    async def _request(self, topic: str, request: Request) -> None:
        [reply] = await self._ask(topic, [request])
        if not reply.ok:
            raise Rejected(reply.cause)

    async def _ask(self, topic: str, requests: Sequence[Request]) -> list[Reply]:
        observer, where = self._observer, f"under {self._topics.root} on {self._broker}"
        # The broker would keep a request for an absent host, which would then act on it unexpectedly.
        if not await self._until(self._is_served, self._timeout):
            raise observer.trouble or NoController(
                f"no controller is running {where}, so nothing was sent; start one with `branchline run`"
            )
        replies: dict[int, Reply] = {}

        def answered(number: int, reply: Reply) -> None:
            replies[number] = reply
            self._take_note(requests[number], reply)
            self._news.set()

        earlier = observer.trouble

        def denied() -> bool:
            trouble = observer.trouble
            return isinstance(trouble, Denied) and trouble is not earlier and f" {topic};" in str(trouble)

        def progressed(count: int) -> bool:
            return len(replies) > count or denied()

        tickets = [
            self._requester.send(topic, request, partial(answered, number))
            for number, request in enumerate(requests)
        ]
        try:
            while (count := len(replies)) < len(requests):
                await self._until(partial(progressed, count), self._timeout)
                if len(replies) == count:
                    raise observer.trouble or NoController(
                        f"the controller {where} answered {count} of {len(requests)} requests, then none for "
                        f"{self._timeout:g} s; it may yet act on the rest, and repeating an order is safe"
                    )
        finally:
            self._requester.withdraw(tickets)
        return [replies[number] for number in range(len(requests))]

    def _take_note(self, request: Request, reply: Reply) -> None:
        if isinstance(request, Submit | Cancel):
            self.notes.pop(request.id, None)
            if reply.note:
                self.notes[request.id] = reply.note
            if len(self.notes) > _REMEMBERED:
                self.notes.popitem(last=False)

    def _is_served(self) -> bool:
        return any(host.phase == "active" and host.taking_orders for host in self.hosts.values())

    async def _until(self, condition: Callable[[], object], seconds: float) -> bool:
        try:
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._next_news()
        except TimeoutError:
            return False
        return True

    async def _next_news(self) -> None:
        self._news.clear()
        await self._news.wait()


def _checked(model: type[_Model], **fields: object) -> _Model:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        place = first["loc"][:1] or getattr(first.get("ctx", {}).get("error"), "path", ())[:1]
        raise InputError(": ".join([*map(str, place), first["msg"].removeprefix("Value error, ")])) from None
