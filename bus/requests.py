"""Requests to the controller, each repeated until it is answered."""

import itertools
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterable

from bus.clock import Clock, Timer
from bus.messages import Reply, Request, Unreadable
from bus.observer import Observer
from bus.topics import Topics
from bus.transport import Bus, Message

WINDOW = 200
"""Requests on their way at once, well below what makes a broker drop them."""


class Requester:
    def __init__(self, bus: Bus, topics: Topics, wall: Clock, repeat_after: float = 1) -> None:
        self._name = uuid.uuid4().hex[:16]
        self._replies = topics.reply(self._name)
        self.observer = observer = Observer(bus, topics, also=[self._replies])
        self._wall = wall
        self._repeat_after = repeat_after
        self._numbers = itertools.count()
        self._queue: OrderedDict[str, tuple[str, Request, Callable[[Reply], object]]] = OrderedDict()
        self._open: dict[str | None, tuple[Timer, Callable[[Reply], object]]] = {}
        observer.listeners.append(self._received)

    @property
    def busy(self) -> bool:
        return bool(self._open)

    @property
    def has_controller(self) -> bool:
        """Whether every shard's latest heartbeat says that it takes orders."""
        ready = [
            host for host in self.observer.hosts.values() if host.phase == "active" and host.taking_orders
        ]
        return self.observer.connected and bool(ready) and len(ready) >= ready[0].shards

    def send(self, topic: str, request: Request, answered: Callable[[Reply], object]) -> str:
        """Returns the ticket with which to withdraw it."""
        ticket = f"{self._name}-{next(self._numbers)}"
        signed = request.model_copy(update={"reply_to": self._name, "request": ticket})
        self._queue[ticket] = topic, signed, answered
        self._fill_window()
        return ticket

    def withdraw(self, tickets: Iterable[str]) -> None:
        """Stop repeating these. A copy that is already on its way may still take effect."""
        for ticket in tickets:
            self._queue.pop(ticket, None)
            if waiting := self._open.pop(ticket, None):
                waiting[0].cancel()
        self._fill_window()

    def give_up(self) -> None:
        for timer, _ in self._open.values():
            timer.cancel()
        self._open.clear()
        self._queue.clear()

    def _fill_window(self) -> None:
        while self._queue and len(self._open) < WINDOW:
            self._transmit(*self._queue.popitem(last=False)[1])

    def _transmit(self, topic: str, request: Request, answered: Callable[[Reply], object]) -> None:
        self.observer.connection.publish(topic, request.encode())
        timer = self._wall.call_later(self._repeat_after, lambda: self._transmit(topic, request, answered))
        self._open[request.request] = timer, answered

    def _received(self, message: Message) -> None:
        if message.topic != self._replies:
            return
        try:
            reply = Reply.decode(message.payload)
        except Unreadable:
            return
        if waiting := self._open.pop(reply.request, None):
            waiting[0].cancel()
            waiting[1](reply)
            self._fill_window()
