"""What the broker remembers of a plant, read once by a host before it does anything."""

import uuid
from collections.abc import Callable, Mapping

from agents.host.connections import Connections
from agents.host.input_limits import InputLimits
from agents.interface import Services
from agents.station.command_ids import IdReservation
from bus.messages import ProductStatus, Unreadable
from bus.transport import Message, Session


class Survey:
    """It has a connection of its own, so that the host does not go on hearing every product's status."""

    def __init__(
        self,
        services: Services,
        connections: Connections,
        limits: InputLimits,
        prompt: Callable[[], None],
        done: Callable[[Mapping[str, ProductStatus], IdReservation | None], None],
    ) -> None:
        """`prompt` asks for a heartbeat. That is live, and so comes after all that is retained."""
        self._statuses: dict[str, ProductStatus] = {}
        self._mark: IdReservation | None = None
        self._topics = topics = services.topics
        self._limits = limits
        self._done = done
        self._over = False
        shard = services.settings.shard
        filters = dict.fromkeys((topics.product_status(), topics.ids(shard), topics.presence(shard)), 0)
        session = Session(f"bl-read-{uuid.uuid4().hex[:15]}", filters)
        self._connections = connections
        self._connection = connections.open(session, self._received, prompt, lambda: None)

    def _received(self, message: Message) -> None:
        if self._over:
            return
        try:
            match self._topics.split(message.topic):
                case ["products", product, "status"] if message.payload:
                    status = ProductStatus.decode(message.payload)
                    if not product == status.id == status.order.id:
                        raise Unreadable("it is the status of another product")
                    self._statuses[product] = status
                case ["products", product, "status"]:
                    self._statuses.pop(product, None)
                case ["hosts", _, "ids"] if message.payload:
                    self._mark = IdReservation.decode(message.payload)
                case ["hosts", _, "presence"] if not message.retained:
                    self._over = True
                    self._connections.discard(self._connection)
                    self._done(self._statuses, self._mark)
        except Unreadable as error:
            self._limits.drop(message.topic, "malformed", str(error))
