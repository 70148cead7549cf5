"""A live picture of a plant, from the broker alone."""

import uuid
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError

from bus.messages import Presence, ProductStatus, StationHealth, Unreadable
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from pta_mpc.layout import Layout


class Observer:
    def __init__(self, bus: Bus, topics: Topics) -> None:
        self.topics = topics
        self.layout: Layout | None = None
        self.products: dict[str, ProductStatus] = {}
        self.health: dict[str, StationHealth] = {}
        self.hosts: dict[int, Presence] = {}
        self.heard_from: set[int] = set()
        """Shards whose heartbeat has come live, and not just from the broker's memory."""
        self.online = False
        self.error: BusError | None = None
        self.listeners: list[Callable[[Message], None]] = []
        """Told of each message, after the picture has taken it in."""
        self.name = f"bl-{uuid.uuid4().hex[:20]}"
        filters = (
            topics.layout, topics.presence(), topics.health(), topics.product_status(), topics.station_events(),
            topics.product_events(), topics.reply(self.name),
        )  # fmt: skip
        self.connection = bus.connect(Session(self.name, dict.fromkeys(filters, 0)), self)

    @property
    def taking_orders(self) -> bool:
        """Whether every shard has a host that is known to be at work."""
        ready = [
            host for shard, host in self.hosts.items()
            if shard in self.heard_from and host.phase == "active" and host.taking_orders
        ]  # fmt: skip
        return bool(ready) and len(ready) >= ready[0].shards

    def close(self) -> None:
        self.connection.close()

    def connected(self) -> None:
        self.online, self.error = True, None

    def disconnected(self) -> None:
        self.online = False
        self.heard_from.clear()

    def troubled(self, error: BusError) -> None:
        self.error = error

    def received(self, message: Message) -> None:
        with suppress(Unreadable, ValidationError):
            self._take_in(message)
        for listener in self.listeners:
            listener(message)

    def _take_in(self, message: Message) -> None:
        payload = message.payload
        match self.topics.split(message.topic):
            case ["products", product, "status"] if not payload:
                self.products.pop(product, None)
            case ["products", product, "status"]:
                new, old = ProductStatus.decode(payload), self.products.get(product)
                if old is None or old.accepted != new.accepted or new.version >= old.version:
                    self.products[product] = new
            case ["stations", station, "health"]:
                self.health[station] = StationHealth.decode(payload)
            case ["hosts", _, "presence"]:
                host = Presence.decode(payload)
                self.hosts[host.shard] = host
                if not message.retained:
                    self.heard_from.add(host.shard)
            case ["layout"]:
                self.layout = Layout.model_validate_json(payload)
