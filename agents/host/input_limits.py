"""Limits on what comes in from outside, and the count of what was dropped."""

import logging
from collections import Counter, OrderedDict
from collections.abc import Callable

from bus.transport import Message

log = logging.getLogger("branchline.bus")

MAX_MESSAGE = 1024 * 1024
"""Bytes in any message from outside; a gateway's batch may be this large."""
BURST_SECONDS = 10
MAX_TOPICS = 100_000
"""Topics whose rate and complaints are remembered."""


class InputLimits:
    def __init__(self, rate: float, now: Callable[[], float]) -> None:
        self.dropped: Counter[str] = Counter()
        self._rate = rate
        self._now = now
        self._paid_until: OrderedDict[str, float] = OrderedDict()
        self._logged: set[tuple[str, str]] = set()

    def admits(self, message: Message) -> bool:
        topic = message.topic
        if len(message.payload) > MAX_MESSAGE:
            self.drop(topic, "oversized", f"{len(message.payload)} bytes, where the limit is {MAX_MESSAGE}")
            return False
        now = self._now()
        paid_until = max(now, self._paid_until.get(topic, now)) + 1 / self._rate
        if paid_until > now + BURST_SECONDS:
            self.drop(topic, "flood", f"more than {self._rate:g} messages a second")
            return False
        self._paid_until[topic] = paid_until
        if len(self._paid_until) > MAX_TOPICS:
            self._paid_until.popitem(last=False)
        return True

    def drop(self, topic: str, kind: str, cause: str) -> None:
        self.dropped[kind] += 1
        if (topic, kind) not in self._logged and len(self._logged) < MAX_TOPICS:
            self._logged.add((topic, kind))
            log.warning(
                "dropped a message on %.200s (%s): %.300s; more like it are only counted", topic, kind, cause
            )
