"""Matching topics against MQTT topic filters."""

from typing import Generic, TypeVar

T = TypeVar("T")


def matches(topic_filter: str, topic: str) -> bool:
    """Whether a subscription to `topic_filter` receives `topic`.

    >>> matches("a/+/c", "a/b/c"), matches("a/#", "a"), matches("#", "$SYS/load")
    (True, True, False)
    """
    if topic.startswith("$") and topic_filter[0] in "+#":
        return False
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted.pop()
        del levels[len(wanted) :]
    return len(wanted) == len(levels) and all(
        want in ("+", level) for want, level in zip(wanted, levels, strict=True)
    )


class Router(Generic[T]):
    """A tree of filters. Finding a topic's subscribers takes time in its depth, not in their number."""

    __slots__ = ("_below", "_subscribers")

    def __init__(self) -> None:
        self._below: dict[str, Router[T]] = {}
        self._subscribers: dict[T, int] = {}

    def add(self, topic_filter: str, subscriber: T, qos: int) -> None:
        self._node(topic_filter)._subscribers[subscriber] = qos

    def remove(self, topic_filter: str, subscriber: T) -> None:
        self._node(topic_filter)._subscribers.pop(subscriber, None)

    def find(self, topic: str) -> dict[T, int]:
        """Each subscriber once, with the highest QoS among its matching filters."""
        nodes, ends = [self], []
        wild = not topic.startswith("$")
        for level in topic.split("/"):
            deeper = []
            for node in nodes:
                below = node._below
                if level in below:
                    deeper.append(below[level])
                if wild and "+" in below:
                    deeper.append(below["+"])
                if wild and "#" in below:
                    ends.append(below["#"])
            nodes, wild = deeper, True
        ends += nodes + [node._below["#"] for node in nodes if "#" in node._below]
        found: dict[T, int] = {}
        for node in ends:
            for subscriber, qos in node._subscribers.items():
                found[subscriber] = max(qos, found.get(subscriber, 0))
        return found

    def _node(self, topic_filter: str) -> "Router[T]":
        node = self
        for level in topic_filter.split("/"):
            node = node._below.setdefault(level, Router())
        return node
