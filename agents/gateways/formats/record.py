"""What all formats are read into."""

import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import islice
from typing import Any, NamedTuple

from agents.gateways.values import Reading, normalise

_ABSENT = object()


class Record(NamedTuple):
    """The tags that came from one source at one time."""

    tags: Mapping[str, Reading] = {}
    fields: Any = None
    """What `match` looks at."""
    nameless: Reading | None = None
    """A value that does not say which tag it belongs to."""
    tree: Any = None
    """For tags that are paths."""
    source: str | None = None
    """Telegraf's node or OPC UA's writer. Without naming its tags, a record may speak for them."""
    renews: bool = False
    """Its source is alive, and those of its tags that are not here are unchanged."""
    sequence: range | None = None
    """The numbers that it takes of its source's sequence: one, or for a keep-alive none."""

    def find(self, tag: str, timestamp: str) -> Reading | None:
        """`timestamp` is the path of a tree's time."""
        if self.tree is None:
            return self.tags.get(tag)
        value = follow(self.tree, tag)
        return None if value is _ABSENT else Reading(value, time=seconds(follow(self.tree, timestamp)))

    def matches(self, wanted: Mapping[str, object]) -> bool:
        return all(normalise(follow(self.fields, path)) == normalise(value) for path, value in wanted.items())

    def names(self) -> list[str]:
        """Some of the tags here, to suggest in place of one that is missing."""
        return list(islice(self.tags if self.tree is None else _paths(self.tree, 8), 200))


def follow(body: Any, path: str) -> object:
    """The value at `a.b.0` or `$.a.b[0]`. A key that is spelt like the whole path comes first."""
    if isinstance(body, dict) and path in body:
        return body[path]
    for key in re.findall(r"[^.\[\]]+", path.removeprefix("$.")):
        if body is None:
            return None
        if isinstance(body, list) and key.isdecimal() and len(key) < 10 and int(key) < len(body):
            body = body[int(key)]
        elif isinstance(body, dict) and key in body:
            body = body[key]
        else:
            return _ABSENT
    return body


def _paths(body: Any, depth: int) -> Iterator[str]:
    for key, child in body.items() if isinstance(body, dict) else enumerate(body):
        if isinstance(child, dict | list) and depth:
            yield from (f"{key!s:.100}.{rest}" for rest in _paths(child, depth - 1))
        else:
            yield f"{key!s:.100}"


def seconds(stamp: object, per_second: float | None = None) -> float | None:
    """A gateway's time, from ISO 8601 or a count since 1970, whose unit is by default told by its size.

    >>> {seconds(each) for each in (1790000000, 1790000000000, "2026-09-21T14:13:20Z")}, seconds(0)
    ({1790000000.0}, None)
    """
    if isinstance(stamp, str):
        try:
            moment = datetime.fromisoformat(stamp)
        except ValueError:
            return None
        stamp, per_second = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), 1
    if not isinstance(stamp, int | float) or not 0 < stamp < 1e20:
        return None
    return stamp / (per_second or next(unit for unit in (1, 1e3, 1e6, 1e9) if stamp <= 1e11 * unit))
