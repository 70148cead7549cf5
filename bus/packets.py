"""The few MQTT packets that carry all traffic. paho takes ten times as long for them, and does the rest."""

from functools import lru_cache

PUBLISH, PUBACK, CONNACK = 0x30, 0x40, 0x20
PING = b"\xc0\x00"
MAX_NUMBER = 0xFFFF
_MAX_TOPIC = 0xFFFF


def publication(topic: str, payload: bytes, number: int, retain: bool, modern: bool) -> bytes:
    """At QoS 0 if `number` is 0, else at QoS 1. Raises `ValueError` for a topic that cannot be one."""
    head = _topic(topic) + number.to_bytes(2) if number else _topic(topic)
    if modern:
        head += b"\0"
    fixed, size = [PUBLISH | (2 if number else 0) | retain], len(head) + len(payload)
    while size > 127:
        fixed.append(size & 127 | 128)
        size >>= 7
    fixed.append(size)
    return bytes(fixed) + head + payload


def read_publication(flags: int, body: bytes, modern: bool) -> tuple[str, bytes, int]:
    """Topic, payload and number, which is 0 at QoS 0. Raises `ValueError` or `IndexError` if malformed."""
    at = 2 + (body[0] << 8 | body[1])
    topic, number = body[2:at].decode(), 0
    if flags & 6:
        number, at = body[at] << 8 | body[at + 1], at + 2
    if modern:
        properties, at = read_size(body, at)
        at += properties
    if at > len(body) or flags & 4:
        raise ValueError("a publication is cut short, or has a QoS that nobody asked for")
    return topic, body[at:], number


def receipt(number: int) -> bytes:
    return b"\x40\x02" + number.to_bytes(2)


def read_size(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """The length that is written at `at`, and where it ends. Raises `IndexError` if more is to come."""
    size = 0
    for shift in (0, 7, 14, 21):
        byte = data[at]
        size, at = size | (byte & 127) << shift, at + 1
        if byte < 128:
            return size, at
    raise ValueError("a length of more than four bytes")


@lru_cache(maxsize=4096)
def _topic(topic: str) -> bytes:
    text = topic.encode()
    if not 0 < len(text) <= _MAX_TOPIC or "+" in topic or "#" in topic:
        raise ValueError(f"a topic has 1 to {_MAX_TOPIC:,} bytes, and no wildcard")
    return len(text).to_bytes(2) + text
