"""Order intake: it turns requests into product agents, and archives those that have left."""

import json
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from agents.host.archive import Archive
from agents.host.input_limits import InputLimits
from agents.host.placement import Placement
from agents.host.request_queue import OrderRequest, RequestQueue
from agents.host.scheduler import Scheduler
from agents.interface import Services
from agents.product.agent import ProductAgent
from agents.product.memory import Memory
from agents.product.mpc import order_query
from agents.product.states import Transitions
from agents.station.agent import StationAgent
from agents.station.health import REMEMBERED_REQUESTS
from bus.messages import MAX_PAYLOAD, Cancel, Locate, Prioritise, Rejected, Reply, Request, Submit, Unreadable
from bus.transport import Message
from pta_mpc.model.errors import LayoutError, unknown
from pta_mpc.model.order import WorkOrder, resolve
from pta_mpc.model.values import MAX_NAME_LENGTH
from pta_mpc.query import Unsatisfiable, Work

log = logging.getLogger("branchline.orders")

MAX_QUEUED_REQUESTS = 50_000
SWEEP = 60.0
"""Real seconds between looks for archived products whose retention is over."""

_ORDER_FIELDS = set(WorkOrder.model_fields)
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


def reply(
    services: Services, request: Request, cause: str | None, note: str | None = None, earlier: bool = False
) -> None:
    if request.reply_to:
        answer = Reply(request=request.request, ok=cause is None, cause=cause, note=note, earlier=earlier)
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
        self.archive = Archive(services, durable)
        self._queue = RequestQueue(self._answer, services.schedule)
        self._begun = False
        self._to_clear: list[str] = []

    def adopt(self, memory: Memory) -> ProductAgent:
        """Run a product from this memory, in place of any other."""
        if before := self.products.get(memory.order.id):
            self._scheduler.discard(before)
            self._services.board.withdraw(memory.order.id)
        # Nobody asks which fields were given, and each order's own set of them is as large as all the rest.
        object.__setattr__(memory.order, "__pydantic_fields_set__", _ORDER_FIELDS)
        agent = self.products[memory.order.id] = ProductAgent(memory, self._services, self._left)
        self.unfinished[memory.order.id] = agent
        if memory.left is not None:
            self._left(agent)
        self._services.schedule(agent)
        return agent

    def begin(self) -> None:
        """Start the timers. One that was set before the host runs could ring unheard."""
        self._begun = True
        for agent in self.products.values():
            if agent.memory.left is not None:
                self._archive_in_time(agent.memory)
        self._sweep()

    def known(self, product: str) -> Memory | None:
        return agent.memory if (agent := self.products.get(product)) else self.archive.find(product)

    def clear_status(self, product: str) -> None:
        """Have the broker forget a status, as soon as the host may publish."""
        self._to_clear.append(product)

    def resume(self) -> None:
        services = self._services
        while self._to_clear:
            product = self._to_clear.pop()
            services.publish(services.topics.product_status(product), b"", True)
            services.publish(services.topics.inside(services.settings.shard, product), b"", True)

    def receive(self, verb: str, message: Message) -> None:
        """Queue a request, and acknowledge it to the broker once its effect is on disk."""
        request = self._read(verb, message)
        if request is None or not (self._is_mine(request.id) and is_meant_for(self._services, request)):
            self._acknowledge(message)
        elif len(self._queue) >= MAX_QUEUED_REQUESTS:
            self._limits.drop(message.topic, "flood", f"more than {MAX_QUEUED_REQUESTS} requests are waiting")
            self._acknowledge(message)
        else:
            self._queue.add(request, message)

    def _answer(self, request: OrderRequest, message: Message) -> Work[None]:
        cause = note = None
        try:
            if isinstance(request, Submit):
                note = yield from self._submit(request, message.retained)
            elif not message.retained:
                note = self._amend(request)
        except (Declined, LayoutError) as error:
            cause = str(error)
            self._reject(request.id, cause)
        reply(self._services, request, cause, note, earlier=bool(note) and isinstance(request, Submit))
        self._acknowledge(message)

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

    def _submit_again(self, known: Memory, request: Submit, retained: bool) -> str | None:
        order = known.order
        if (order.start, order.recipe or order.steps) != (request.start, request.recipe or request.steps):
            raise Declined(
                f"the id {order.id!r} belongs to another order, from {order.start}; choose a new id"
            )
        if request.request in known.requests or retained:
            return None
        if known.finished is None and known.left is None:
            if known.held_for and not known.places:
                self.products[order.id].correct(Transitions.ordered_again)
            return None
        outcome = known.status if known.finished is not None else "finished"
        note = f"this is the earlier product {order.id}, which was {outcome}; nothing was started"
        log.warning("order %s: %s", order.id, note, extra={"product": order.id})
        return note

    def _submit(self, request: Submit, retained: bool) -> Work[str | None]:
        """Returns a note if the id is that of a finished product."""
        services, order = self._services, request.order()
        settings = services.settings
        if known := self.known(order.id):
            return self._submit_again(known, request, retained)
        if retained:
            raise Declined("a retained order may be of any age, and is not run; publish it without retain")
        self._check_room()
        order = resolve(services.layout, order)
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
        # Others may have been accepted meanwhile.
        self._check_room()
        now = services.clock.now()
        memory = Memory(order=order, accepted=now, ready_since=now, at=order.start)
        memory.requests = (request.request,) if request.request else ()
        services.journal.save("product", order.id, memory)
        self.adopt(memory)
        return None

    def _check_room(self) -> None:
        if len(self.unfinished) >= (limit := self._services.settings.max_products):
            raise Declined(f"{limit} products are unfinished, which is the limit; try again later")

    def _amend(self, request: Cancel | Prioritise | Locate) -> str | None:
        """Returns a note if the request cannot take effect yet."""
        agent = self.products.get(request.id)
        if agent is None:
            raise Declined(f"no product {request.id!r} is known, or it is archived")
        memory = agent.memory
        cancelled = isinstance(request, Cancel) and memory.cancelled and not memory.held_for
        if request.request in memory.requests or cancelled:
            return None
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
            if request.at and (cause := agent.objection_to(request)):
                raise Declined(cause)
            change = partial(agent.correct, lambda transitions: transitions.located(request))
        if request.request:
            memory.requests = (*memory.requests, request.request)[-REMEMBERED_REQUESTS:]
        change()
        if isinstance(request, Cancel) and memory.held_for:
            return "it keeps its slots until `order locate` says where it is, or that it was removed"
        return None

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
        if self.unfinished.pop(agent.memory.order.id, None) and self._begun:
            self._archive_in_time(agent.memory)

    def _archive_in_time(self, memory: Memory) -> None:
        when = (memory.left or 0) + self._services.settings.archive_after
        self._services.clock.call_at(when, lambda: self._archive(memory), background=True)

    def _archive(self, memory: Memory) -> None:
        services, product = self._services, memory.order.id
        # Its last status goes out first, and the broker must be there to hear that it is cleared.
        if memory.finished is None or not services.is_active():
            services.wall.call_later(1, lambda: self._archive(memory), background=True)
            return
        self._scheduler.discard(self.products.pop(product))
        services.journal.save("product", product, None)
        self.archive.add(memory)
        services.publish(services.topics.product_status(product), b"", True)

    def _sweep(self) -> None:
        services = self._services
        wait = 0 if self.archive.forget_old() else min(SWEEP, max(1, services.settings.retention))
        # A simulation ends long before, and its virtual time should not tick for this.
        if not services.settings.simulated:
            services.wall.call_later(wait, self._sweep, background=True)


def _id_in(payload: bytes) -> str | None:
    try:
        product = json.loads(payload)["id"]
        return str(product).encode().decode()[:MAX_NAME_LENGTH] if isinstance(product, str | int) else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
