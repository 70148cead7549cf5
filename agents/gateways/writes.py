"""The messages that make a gateway write tags, in the order given."""

import json
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

from agents.gateways.config import Commands
from agents.gateways.config.entry import Format
from agents.gateways.config.tags import Address

Values = Mapping[str, int | str]


def write_messages(format: Format, commands: Commands, values: Values) -> Iterator[tuple[str, bytes]]:
    """Topics and payloads."""
    topic = commands.topic or ""
    if format == "kepware":
        yield topic, _encode([{"id": tag, "v": value} for tag, value in values.items()])
    elif format == "json":
        yield topic, _encode(_nested(values))
    elif format == "neuron":
        target = {"node": commands.node, "group": commands.group}
        for tag, value in values.items():
            yield topic, _encode({"uuid": str(uuid.uuid4()), **target, "tag": tag, "value": value})
    else:
        for tag, value in values.items():
            payload = str(value).encode() if format == "plain" else _encode({"value": value})
            yield Address.of(tag, topic).topic, payload


def _encode(body: object) -> bytes:
    return json.dumps(body, separators=(",", ":"), ensure_ascii=False).encode()


def _nested(values: Values) -> dict[str, Any]:
    body: dict[str, Any] = {}
    for path, value in values.items():
        *parents, last = path.removeprefix("$.").split(".")
        level = body
        for parent in parents:
            level = level.setdefault(parent, {})
        level[last] = value
    return body
