"""Products' statuses and events on their way to the broker, which takes only so many messages at once.

A status that another has replaced by then is never sent. An event goes ahead of the status that shows it,
but for `rerouted`: one failure can cause very many, and the new routes should not wait behind them.
"""

from collections.abc import Callable

from bus.messages import ProductEvent, ProductStatus
from bus.topics import Topics

LONGEST_HOLD = 0.1
"""Seconds of the plant's time for which a busy host may keep a fleeting status back."""


class Statuses:
    def __init__(
        self, now: Callable[[], float], topics: Topics, publish: Callable[[str, bytes, bool], None]
    ) -> None:
        self._now, self._topics, self._publish = now, topics, publish
        self.unsent: dict[str, ProductStatus] = {}
        """The oldest first."""
        self.events: list[ProductEvent] = []
        self._due: dict[str, None] = {}

    def show(self, status: ProductStatus, fleeting: bool) -> None:
        """A `fleeting` one only says that the product has asked for its next slot or permit."""
        self.unsent.pop(status.id, None)
        self.unsent[status.id] = status
        if not fleeting:
            self._due[status.id] = None

    def announce(self, event: ProductEvent) -> None:
        self.events.append(event)
        if event.event != "rerouted":
            self._send_events()

    def send(self, busy: bool) -> None:
        """Call it ahead of a turn's mail: the broker must know of a command before it can take effect.

        While the host is `busy`, the answers to those requests may yet come.
        """
        unsent = self.unsent
        for product in self._due:
            self._send_status(product)
        self._due.clear()
        recent = self._now() - LONGEST_HOLD
        while (oldest := next(iter(unsent.values()), None)) and not (busy and oldest.time > recent):
            self._send_status(oldest.id)
        self._send_events()

    def _send_status(self, product: str) -> None:
        self._publish(self._topics.product_status(product), self.unsent.pop(product).encode(), True)

    def _send_events(self) -> None:
        for event in self.events:
            self._publish(self._topics.product_events(event.id), event.encode(), False)
        self.events.clear()
