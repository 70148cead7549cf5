"""Order intake: it turns requests into product agents, and archives those that have left."""

import json
import logging
from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from agents.host.input_limits import InputLimits
from agents.host.placement import Placement
from agents.host.scheduler import Scheduler
from agents.interface import Services
from agents.product.agent import ProductAgent
from agents.product.memory import Memory
from agents.product.mpc import order_query
from agents.station.agent import StationAgent
from agents.station.health import REMEMBERED_REQUESTS
from bus.messages import MAX_PAYLOAD, Cancel, Locate, Prioritise, Rejected, Reply, Request, Submit, Unreadable
from bus.transport import Message
from pta_mpc.model.errors import LayoutError, unknown
from pta_mpc.model.order import WorkOrder, check_names
from pta_mpc.model.values import MAX_NAME_LENGTH
from pta_mpc.query import Unsatisfiable, Work

log = logging.getLogger("branchline.orders")

MAX_QUEUED_REQUESTS = 50_000
REQUESTS_PER_SLICE = 64
MAX_ARCHIVED_IN_MEMORY = 100_000
"""Without a store, the ids of this many archived products are remembered."""

OrderRequest = Submit | Cancel | Prioritise | Locate
_MODELS: dict[str, type[OrderRequest]] = {
    "submit": Submit,
    "cancel": Cancel,
    "prioritise": Prioritise,
    "locate": Locate,
}


class Declined(Exception):
    """A request cannot be met; the message says why."""


def is_meant_for(services: Services, request: Request) -> bool:
    return services.settings.simulated or not request.simulated


def reply(services: Services, request: Request, cause: str | None) -> None:
    if request.reply_to:
        answer = Reply(request=request.request, ok=cause is None, cause=cause)
        services.announce(services.topics.reply(request.reply_to), answer)


class OrderIntake:
    def __init__(
        self,
        services: Services,
        scheduler: Scheduler,
        placement: Placement,
        limits: InputLimits,
        stations: Mapping[str, StationAgent],
        durable: bool,
    ) -> None:
        self.products: dict[str, ProductAgent] = {}
        """Until they are archived."""
        self.unfinished: dict[str, ProductAgent] = {}
        self._services = services
        self._scheduler = scheduler
        self._placement = placement
        self._limits = limits
        self._stations = stations
        self._durable = durable
        self._queue: deque[tuple[OrderRequest, Message]] = deque()
        self._archived: OrderedDict[str, WorkOrder] = OrderedDict()

    def adopt(self, memory: Memory) -> None:
        agent = self.products[memory.order.id] = ProductAgent(memory, self._services, self._left)
        self.unfinished[memory.order.id] = agent
        if memory.left is not None:
            self._left(agent)
        self._services.schedule(agent)

    def receive(self, verb: str, message: Message) -> None:
        """Queue a request, and acknowledge it to the broker once its effect is on disk."""
        request = self._read(verb, message)
        if request is None or not (self._is_mine(request.id) and is_meant_for(self._services, request)):
            self._acknowledge(message)
        elif len(self._queue) >= MAX_QUEUED_REQUESTS:
            self._limits.drop(message.topic, "flood", f"more than {MAX_QUEUED_REQUESTS} requests are waiting")
            self._acknowledge(message)
        else:
            self._queue.append((request, message))
            if len(self._queue) == 1:
                self._services.schedule(self)

    def decide(self) -> Work[None]:
        for _ in range(REQUESTS_PER_SLICE):
            if not self._queue:
                return
            request, message = self._queue[0]
            cause = None
            try:
                if isinstance(request, Submit):
                    yield from self._submit(request.order(), message.retained)
                elif not message.retained:
                    self._amend(request)
            except (Declined, LayoutError) as error:
                cause = str(error)
                self._reject(request.id, cause)
            self._queue.popleft()
            reply(self._services, request, cause)
            self._acknowledge(message)
        if self._queue:
            self._services.schedule(self)

    def _is_mine(self, product: str | None) -> bool:
        return (0 if product is None else self._placement.product(product)) == self._services.settings.shard

    def _acknowledge(self, message: Message) -> None:
        if message.ack:
            self._services.journal.after_commit(message.ack)

    def _read(self, verb: str, message: Message) -> OrderRequest | None:
        # An empty payload is how a retained message is cleared.
        if verb not in _MODELS or not message.payload or not self._limits.admits(message):
            return None
        oversized = len(message.payload) > MAX_PAYLOAD
        try:
            if oversized:
                raise Unreadable(f"{len(message.payload)} bytes, where the limit is {MAX_PAYLOAD}")
            return _MODELS[verb].decode(message.payload)
        except Unreadable as error:
            self._limits.drop(message.topic, "oversized" if oversized else "malformed", str(error))
            product = None if oversized else _id_in(message.payload)
            if self._is_mine(product):
                self._services.announce(
                    self._services.topics.rejected, Rejected(id=product, cause=str(error))
                )
                with suppress(Unreadable):
                    reply(self._services, Request.decode(b"" if oversized else message.payload), str(error))
            return None

    def _reject(self, product: str, cause: str) -> None:
        log.warning("order %s: rejected: %s", product, cause, extra={"product": product})
        self._services.announce(self._services.topics.rejected, Rejected(id=product, cause=cause))

    def _known_order(self, product: str) -> WorkOrder | None:
        if agent := self.products.get(product):
            return agent.memory.order
        if archived := self._services.journal.fetch("archive", product, Memory):
            return archived.order
        return self._archived.get(product)

    def _submit(self, order: WorkOrder, retained: bool) -> Work[None]:
        services = self._services
        settings = services.settings
        if known := self._known_order(order.id):
            if (known.start, known.steps) != (order.start, order.steps):
                raise Declined(
                    f"the id {order.id!r} belongs to another order, from {known.start}; choose a new id"
                )
            return
        if retained:
            raise Declined("a retained order may be of any age, and is not run; publish it without retain")
        if len(self.unfinished) >= settings.max_products:
            raise Declined(
                f"{settings.max_products} products are unfinished, which is the limit; try again later"
            )
        check_names(services.layout, order.start, order.steps)
        defaults = {
            "policy": settings.policy,
            "beta": settings.beta,
            "waiting_price": services.layout.waiting_price
            if settings.waiting_price is None
            else settings.waiting_price,
            "stranding_price": settings.stranding_price,
        }
        order = order.model_copy(
            update={key: value for key, value in defaults.items() if getattr(order, key) is None}
        )
        try:
            yield from services.planner.search(order_query(order))
        except Unsatisfiable as unsat:
            verdict = "it cannot be met even in a healthy plant: " if unsat.proven else ""
            raise Declined(f"{verdict}{unsat}") from None
        now = services.clock.now()
        memory = Memory(order=order, accepted=now, ready_since=now, at=order.start)
        services.journal.save("product", order.id, memory)
        self.adopt(memory)

    def _amend(self, request: Cancel | Prioritise | Locate) -> None:
        agent = self.products.get(request.id)
        if agent is None:
            raise Declined(f"no product {request.id!r} is known, or it is archived")
        memory = agent.memory
        if request.request in memory.requests or (isinstance(request, Cancel) and memory.cancelled):
            return
        if memory.left is not None:
            raise Declined(f"product {request.id!r} has already left the plant")
        change: Callable[[], None]
        if isinstance(request, Cancel):
            if memory.task and memory.task.action == "unload":
                raise Declined(f"product {request.id!r} is already being unloaded")
            change = agent.cancel
        elif isinstance(request, Prioritise):
            change = partial(agent.prioritise, request.priority)
        else:
            self._check_place(request)
            change = partial(agent.correct, lambda transitions: transitions.located(request))
        if request.request:
            memory.requests = (*memory.requests, request.request)[-REMEMBERED_REQUESTS:]
        change()

    def _check_place(self, word: Locate) -> None:
        if word.removed == (word.at is not None):
            raise Declined("give either the station that it is at, or that it was removed")
        if word.at is None:
            return
        if word.at not in self._services.layout.station:
            raise Declined(unknown("station", word.at, self._services.layout.station))
        agent = self._stations.get(word.at)
        if agent and word.id not in agent.slots and len(agent.slots) >= agent.station.slots:
            raise Declined(f"{word.at} is full with {', '.join(agent.slots)}; first say where those are")

    def _left(self, agent: ProductAgent) -> None:
        memory, services = agent.memory, self._services
        if self.unfinished.pop(memory.order.id, None) is None:
            return
        when = (memory.left or 0) + services.settings.archive_after
        services.clock.call_at(when, lambda: self._archive(memory), background=True)

    def _archive(self, memory: Memory) -> None:
        services, product = self._services, memory.order.id
        # Its last status goes out first, and the broker must be there to hear that it is cleared.
        if memory.finished is None or not services.is_active():
            services.wall.call_later(1, lambda: self._archive(memory), background=True)
            return
        self._scheduler.discard(self.products.pop(product))
        services.journal.save("product", product, None)
        services.journal.save("archive", product, memory)
        services.publish(services.topics.product_status(product), b"", True)
        if not self._durable:
            self._archived[product] = memory.order
            if len(self._archived) > MAX_ARCHIVED_IN_MEMORY:
                self._archived.popitem(last=False)


def _id_in(payload: bytes) -> str | None:
    try:
        product = json.loads(payload)["id"]
        return str(product).encode().decode()[:MAX_NAME_LENGTH] if isinstance(product, str | int) else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
