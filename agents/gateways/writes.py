"""The messages that make a gateway write tags, in the order given."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from agents.gateways.config import Commands
from agents.gateways.config.entry import Format
from agents.gateways.config.tags import Address

Values = Mapping[str, int | str]


class Refusal(NamedTuple):
    """Word from a server or a gateway that a write was not carried out in full."""

    cause: str
    id_unwritten: bool
    """It is certain that the write has not set the command's id, so it cannot have started anything."""


Answer = Callable[[Refusal | None], None]
"""Takes None if a write has succeeded. It is never called where nothing says how the write has ended."""


def write_messages(format: Format, commands: Commands, values: Values) -> Iterator[tuple[str, bytes]]:
    """Yield the topics and payloads for a gateway that does not answer writes."""
    topic = commands.topic or ""
    if format == "kepware":
        yield topic, encode([{"id": tag, "v": value} for tag, value in values.items()])
    elif format == "json":
        yield topic, encode(_nested(values))
    else:
        for tag, value in values.items():
            payload = str(value).encode() if format == "plain" else encode({"value": value})
            yield Address.of(tag, topic).topic, payload


def encode(body: object) -> bytes:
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
