"""What the broker remembers of a plant, read once by a host before it does anything.

A broker may silently drop the tail of a long burst of retained messages. So each product that is in the
plant also has a tiny retained entry. These are read first, and statuses that did not come are asked for
by name.
"""

import logging
import uuid
from collections.abc import Callable, Iterable, Mapping

from agents.host.connections import Connections
from agents.host.input_limits import InputLimits
from agents.interface import Services
from agents.station.command_ids import IdReservation
from bus.messages import ProductStatus, Unreadable
from bus.transport import Message, Session

log = logging.getLogger("branchline.host")

BY_NAME = 500
"""Statuses asked for at once, well below what makes a broker drop them."""


class Survey:
    """It has connections of its own, so that the host does not go on hearing every product's status."""

    def __init__(
        self,
        services: Services,
        connections: Connections,
        limits: InputLimits,
        prompt: Callable[[], None],
        done: Callable[[Mapping[str, ProductStatus], IdReservation | None], None],
    ) -> None:
        """`prompt` asks for a heartbeat. That is live, and so comes after all that is retained."""
        self._topics = topics = services.topics
        self._shard = services.settings.shard
        self._connections, self._limits, self._prompt, self._done = connections, limits, prompt, done
        self._statuses: dict[str, ProductStatus] = {}
        self._mark: IdReservation | None = None
        self._inside: set[str] = set()
        self._round = 0
        self._read((topics.ids(self._shard), topics.inside(), topics.product_status()))

    def _read(self, filters: Iterable[str]) -> None:
        number = self._round
        subscriptions = dict.fromkeys((*filters, self._topics.presence(self._shard)), 0)
        self._connection = self._connections.open(
            Session(f"bl-read-{uuid.uuid4().hex[:15]}", subscriptions),
            lambda message: self._received(message) if number == self._round else None,
            self._prompt,
            lambda: None,
        )

    def _received(self, message: Message) -> None:
        try:
            match self._topics.split(message.topic):
                case ["products", product, "status"] if message.payload:
                    status = ProductStatus.decode(message.payload)
                    if not product == status.id == status.order.id:
                        raise Unreadable("it is the status of another product")
                    self._statuses[product] = status
                case ["products", product, "status"]:
                    self._statuses.pop(product, None)
                case ["hosts", _, "inside", product] if message.payload:
                    self._inside.add(product)
                case ["hosts", _, "ids"] if message.payload:
                    self._mark = IdReservation.decode(message.payload)
                case ["hosts", _, "presence"] if not message.retained:
                    self._next_round()
        except Unreadable as error:
            self._limits.drop(message.topic, "malformed", str(error))

    def _next_round(self) -> None:
        self._round += 1
        self._connections.discard(self._connection)
        missing = sorted(self._inside - self._statuses.keys())
        self._inside = set(missing[BY_NAME:])
        if not missing:
            self._done(self._statuses, self._mark)
            return
        if self._round == 1:
            log.warning(
                "the broker did not hand over the statuses of %d products in the plant, so they are asked "
                "for by name; on Mosquitto, raise max_queued_messages",
                len(missing),
            )
        self._read(map(self._topics.product_status, missing[:BY_NAME]))
