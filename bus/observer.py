"""A live picture of a plant, from what its agents publish."""

import hashlib
import math
import uuid
from collections.abc import Callable, Iterable, Mapping

from pydantic import ValidationError

from bus.messages import Presence, ProductStatus, StationHealth, Unreadable
from bus.topics import Topics
from bus.transport import Bus, BusError, Message, Session
from pta_mpc.model.layout import Layout


class PlantState:
    """The latest of each retained message."""

    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.layout: Layout | None = None
        self.layout_stamp: str | None = None
        """Changes with anything in the layout, labels and positions too."""
        self.products: dict[str, ProductStatus] = {}
        self.health: dict[str, StationHealth] = {}
        self.hosts: dict[int, Presence] = {}
        self.unreadable = 0

    def update(self, message: Message) -> bool:
        """False for a message that cannot be read."""
        try:
            self._update(message.topic, message.payload)
        except (Unreadable, ValidationError):
            self.unreadable += 1
            return False
        return True

    def current_products(self) -> Mapping[str, ProductStatus]:
        if (since := self._memory_begins()) is None:
            return self.products
        return {id: status for id, status in self.products.items() if status.time >= since}

    def is_leftover(self, status: ProductStatus) -> bool:
        return status.time < (self._memory_begins() or -math.inf)

    def _memory_begins(self) -> float | None:
        """Hosts without a store know nothing of what was retained before their start."""
        hosts = [host for host in self.hosts.values() if host.phase == "active"]
        forgetful = all(host.store == host.instance and host.started <= host.time for host in hosts)
        complete = bool(hosts) and len(hosts) >= hosts[0].shards
        return min(host.started for host in hosts) if forgetful and complete else None

    def _update(self, topic: str, payload: bytes) -> None:
        match self.topics.split(topic):
            case ["products", product, "status"] if payload:
                status, known = ProductStatus.decode(payload), self.products.get(product)
                # A controller without a store may use an id again, and count from the start.
                if not known or status.version >= known.version or status.accepted > known.accepted:
                    self.products[product] = status
            case ["products", product, "status"]:
                self.products.pop(product, None)
            case ["stations", station, "health"] if payload:
                self.health[station] = StationHealth.decode(payload)
            case ["stations", station, "health"]:
                self.health.pop(station, None)
            case ["hosts", _, "presence"] if payload:
                self._hear(Presence.decode(payload))
            case ["hosts", shard, "presence"] if shard.isdecimal() and len(shard) < 10:
                self.hosts.pop(int(shard), None)
            case ["layout"] if not payload:
                self.layout = self.layout_stamp = None
            case ["layout"] if (stamp := hashlib.sha256(payload).hexdigest()[:16]) != self.layout_stamp:
                self.layout, self.layout_stamp = Layout.model_validate_json(payload), stamp

    def _hear(self, host: Presence) -> None:
        known = self.hosts.get(host.shard)
        # A second host that is refused says nothing about the one that holds the shard.
        if known and known.phase == "active" and known.instance != host.instance and not host.veteran:
            return
        self.hosts[host.shard] = host


class Observer(PlantState):
    """Connects at once, and publishes nothing by itself."""

    def __init__(self, bus: Bus, topics: Topics, *, also: Iterable[str] = ()) -> None:
        """`also` names further topic filters, whose messages go to the listeners."""
        super().__init__(topics)
        self.trouble: BusError | None = None
        """The latest since the last connect."""
        self.listeners: list[Callable[[Message], None]] = []
        """Called with each message, after the picture has taken it in."""
        self.connection_listeners: list[Callable[[], None]] = []
        """Called when `connected` or `trouble` changes."""
        self.connected = False
        filters = (
            topics.layout,
            topics.presence(),
            topics.health(),
            topics.product_status(),
            topics.station_events(),
            topics.product_events(),
            topics.rejected,
            topics.shadow,
            *also,
        )
        # At QoS 1, Mosquitto hands over only about 1,000 retained messages.
        session = Session(f"bl-see-{uuid.uuid4().hex[:16]}", dict.fromkeys(filters, 0))
        self.connection = bus.connect(session, _Feed(self))

    def close(self) -> None:
        self.connected = False
        self.connection.close()

    def take(self, message: Message) -> None:
        if self.update(message):
            for listener in tuple(self.listeners):
                listener(message)


class _Feed:
    def __init__(self, observer: Observer) -> None:
        self._observer = observer

    def connected(self) -> None:
        observer = self._observer
        # Those archived during an outage would stay for ever. The others are retained, or published again.
        observer.products.clear()
        observer.connected, observer.trouble = True, None
        self._announce()

    def disconnected(self) -> None:
        self._observer.connected = False
        self._announce()

    def received(self, message: Message) -> None:
        self._observer.take(message)

    def troubled(self, error: BusError) -> None:
        self._observer.trouble = error
        self._announce()

    def _announce(self) -> None:
        for listener in tuple(self._observer.connection_listeners):
            listener()
