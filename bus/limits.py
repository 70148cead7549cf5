"""What a broker cannot do, and what to do about it. Only MQTT 5 announces it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from bus.broker import Broker
from bus.transport import BusError, TooLarge, Unsuitable

MAX_PACKET = 2**28
"""The protocol's own."""
_HEADERS = 10
"""Bytes of a packet besides its topics and payload, at most."""
_REMEDIES = {
    "retain": "retained messages; turn them on (in Mosquitto, `retain_available true`)",
    "qos": "QoS 1; allow it (in Mosquitto, `max_qos 1`)",
}


def needs(broker: Broker, feature: str) -> Unsuitable:
    return Unsuitable(f"{broker} does not offer {_REMEDIES[feature]}, or use another broker")


def too_large(broker: Broker, size: int, topic: str, limit: int | None = None) -> TooLarge:
    cause = f"takes packets of at most {limit:,} bytes" if limit else "does not take it"
    return TooLarge(
        f"the message on {topic[:200]} has {size:,} bytes, and {broker} {cause}; "
        "raise its limit (in Mosquitto, `max_packet_size` and `message_size_limit`)",
        topic,
    )


class Limits(NamedTuple):
    packet: int = MAX_PACKET
    qos: int = 1
    retain: bool = True

    @classmethod
    def of(cls, connack: object) -> Self:
        """From its properties."""
        return cls(
            getattr(connack, "MaximumPacketSize", MAX_PACKET),
            getattr(connack, "MaximumQoS", 1),
            bool(getattr(connack, "RetainAvailable", True)),
        )

    def problem(self, broker: Broker, topic: str, payload: bytes, qos: int, retain: bool) -> BusError | None:
        """Why the broker would answer this message by ending the connection."""
        if qos > self.qos or retain > self.retain:
            return needs(broker, "qos" if qos > self.qos else "retain")
        size = _HEADERS + len(topic.encode(errors="replace")) + len(payload)
        return too_large(broker, size, topic, self.packet) if size > self.packet else None

    def in_packets(self, filters: Iterable[str]) -> Iterator[list[str]]:
        """Topic filters in groups, each of which fits one packet."""
        group: list[str] = []
        size = _HEADERS
        for each in filters:
            own = len(each.encode()) + 3
            if group and size + own > self.packet:
                yield group
                group, size = [], _HEADERS
            group.append(each)
            size += own
        if group:
            yield group
