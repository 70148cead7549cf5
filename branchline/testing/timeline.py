"""What happened in a run, in lines that a person can read."""

from collections import deque
from contextlib import suppress

from branchline.cli.output import printable
from bus.messages import Presence, ProductEvent, ProductStatus, StationEvent, Unreadable
from bus.topics import Topics
from bus.transport import Message

MAX_LINES = 300


class Timeline:
    """A listener for an observer. It keeps the last lines."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._lines: deque[str] = deque(maxlen=MAX_LINES)
        self._count = 0
        self._now = 0.0
        self._places: dict[str, int] = {}
        self._phases: dict[int, str] = {}

    def __call__(self, message: Message) -> None:
        with suppress(Unreadable):
            match self._topics.split(message.topic):
                case ["products", _, "status"]:
                    self._status(ProductStatus.decode(message.payload))
                case ["products", _, "events"]:
                    event = ProductEvent.decode(message.payload)
                    self._add(event.time, event.id, event.event, event.reason or " → ".join(event.route))
                case ["stations", _, "events"]:
                    news = StationEvent.decode(message.payload)
                    subject = f"{news.station}->{news.to}" if news.to else news.station
                    self._add(news.time, subject, news.event.replace("_", " "), news.reason)
                case ["hosts", _, "presence"]:
                    self._presence(Presence.decode(message.payload))

    def __str__(self) -> str:
        left_out = self._count - len(self._lines)
        return "\n".join([*([f"… {left_out} earlier lines"] if left_out else []), *self._lines])

    def _status(self, status: ProductStatus) -> None:
        if len(status.path) > self._places.get(status.id, 0):
            self._places[status.id] = len(status.path)
            self._add(status.time, status.id, f"enters {status.at}")

    def _presence(self, host: Presence) -> None:
        if host.phase not in ("claiming", self._phases.get(host.shard)):
            self._phases[host.shard] = host.phase
            self._add(host.time, f"host {host.shard}", f"is {host.phase}")

    def _add(self, time: float, subject: str, what: str, detail: str | None = None) -> None:
        # A will was written long before it is sent.
        self._now = max(self._now, time)
        self._count += 1
        self._lines.append(
            printable(f"{self._now:9.2f} s  {subject:<12} {what}{f': {detail}' if detail else ''}")
        )
