"""Alarms: when each began and ended, and whether someone has seen it.

All follows from the messages and the acknowledgements, so a replay has the same alarms as the run.
"""

import hashlib
import heapq
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from branchline.dashboard.conditions import Condition, Severity
from branchline.dashboard.events import LONGEST_TEXT
from bus.messages import StationEvent

MAX_ENDED = 1000
"""Of products, and as many again of equipment and hosts."""
START_UP = 60
"""Seconds for which a station may be offline before its first report, without entering the history."""

Subject = tuple[Literal["station", "product", "host"], str]


class Alarm(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    number: int
    """Counts up from 1."""
    kind: str
    """A health state, `maintenance`, `link …`, `contents`, `held`, a product's status, or `dropped …`."""
    severity: Severity
    text: str
    station: str | None = None
    product: str | None = None
    start: float
    earlier: bool = False
    """It stood before the dashboard began to listen, and may be older than `start`."""
    end: float | None = None
    acknowledged: float | None = None
    """When."""


def _urgency(alarm: Alarm) -> tuple[bool, bool, bool, Severity, int]:
    """Blocked products come after the equipment, as they are mostly its consequence."""
    follows = alarm.product is not None and alarm.kind != "held"
    return follows, alarm.acknowledged is not None, alarm.kind != "held", alarm.severity, -alarm.number


class AlarmLog:
    def __init__(self) -> None:
        self.raised = 0
        self._standing: dict[Subject, tuple[Alarm, ...]] = {}
        self._ended: dict[bool, deque[Alarm]] = {each: deque(maxlen=MAX_ENDED) for each in (True, False)}
        """By whether they are of products, so that a flood of those pushes out no failure."""
        self._reported: set[Subject] = set()

    def copy(self) -> Self:
        twin = type(self)()
        twin.raised, twin._standing, twin._reported = (
            self.raised,
            self._standing.copy(),
            self._reported.copy(),
        )
        twin._ended = {key: alarms.copy() for key, alarms in self._ended.items()}
        return twin

    def __iter__(self) -> Iterator[Alarm]:
        """Those that stand."""
        return chain.from_iterable(self._standing.values())

    def most_urgent(self, limit: int) -> list[Alarm]:
        return heapq.nsmallest(limit, self, key=_urgency)

    def ended(self, limit: int) -> list[Alarm]:
        """Up to `limit` of products and as many of the rest, the last to end first."""
        latest = (list(alarms)[-limit:] for alarms in self._ended.values())
        return sorted(chain(*latest), key=lambda alarm: (alarm.end, alarm.number), reverse=True)

    def update(
        self, subject: Subject, conditions: Iterable[Condition], now: float, news: bool = True
    ) -> None:
        """Say all that is wrong with a subject. Without `news`, it was so before anyone listened."""
        before = {alarm.kind: alarm for alarm in self._standing.pop(subject, ())}
        began = [each.start for each in before.values() if each.kind in ("down", "maintenance")]
        after = []
        for condition in conditions:
            text, since = condition.text[:LONGEST_TEXT], condition.since
            if alarm := before.pop(condition.kind, None):
                after.append(alarm if alarm.text == text else alarm.model_copy(update={"text": text}))
            # A station stays `down` from maintenance to a breakdown, and its `since` stays too.
            elif since is None or since <= max(began, default=-1):
                after.append(self._raise(subject, condition, now, earlier=not news))
            else:
                after.append(self._raise(subject, condition, since, not news and subject[0] == "product"))
        for alarm in before.values():
            if alarm.kind != "offline" or subject in self._reported or now - alarm.start > START_UP:
                ended = alarm.model_copy(update={"end": max(now, alarm.start)})
                self._ended[subject[0] == "product"].append(ended)
        if after:
            self._standing[subject] = tuple(after)
        if subject[0] == "station" and all(alarm.kind != "offline" for alarm in after):
            self._reported.add(subject)

    def _raise(self, subject: Subject, condition: Condition, start: float, earlier: bool) -> Alarm:
        self.raised += 1
        return Alarm(
            id=hashlib.sha256(repr((subject, condition.kind, start)).encode()).hexdigest()[:16],
            number=self.raised,
            kind=condition.kind,
            severity=condition.severity,
            text=condition.text[:LONGEST_TEXT],
            station=subject[1] if subject[0] == "station" else None,
            product=subject[1] if subject[0] == "product" else None,
            start=start,
            earlier=earlier,
        )

    def date_link(self, event: StationEvent) -> None:
        """A station's health does not say when a link failed or was repaired. The event that follows does."""
        subject: Subject = "station", event.station
        kind, ended = f"link {event.to}", self._ended[False]
        if event.event == "link_failure" and subject in self._standing:
            self._standing[subject] = tuple(
                each.model_copy(update={"start": event.time}) if each.kind == kind else each
                for each in self._standing[subject]
            )
        elif event.event == "link_repair":
            for index in reversed(range(len(ended))):
                if (ended[index].station, ended[index].kind) == (event.station, kind):
                    ended[index] = ended[index].model_copy(update={"end": event.time})
                    break

    def acknowledge(self, ids: Collection[str], now: float) -> None:
        for subject, alarms in self._standing.items():
            self._standing[subject] = tuple(
                each.model_copy(update={"acknowledged": max(now, each.start)})
                if each.id in ids and each.acknowledged is None
                else each
                for each in alarms
            )
