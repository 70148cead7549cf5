"""What has happened in a plant, as far as an observer has heard it."""

import copy
import math
from bisect import bisect_left
from collections import Counter, deque
from contextlib import suppress
from typing import Self

from branchline.dashboard.alarms import AlarmLog
from branchline.dashboard.conditions import of_host, of_product, of_station
from branchline.dashboard.events import EventLog
from branchline.dashboard.shares import StationTimes
from branchline.dashboard.timeline import Timelines
from bus.messages import Presence, ProductEvent, Rejected, ShadowCommand, StationEvent, Unreadable
from bus.observer import PlantState
from bus.transport import Message

MAX_DELIVERIES = 50_000
LEAD_TIME_BOUNDS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
STANDSTILL = 0.5
MISSING_FOR = 3
"""Seconds after which a product that has not come back from a reconnect counts as gone."""
_PLANNED = {"failure": "maintenance", "repair": "reinstated"}


class History:
    def __init__(self, state: PlantState) -> None:
        self.state = state
        self.events, self.alarms, self.timelines = EventLog(), AlarmLog(), Timelines()
        self.station_times = StationTimes()
        self.deliveries: deque[tuple[float, float]] = deque(maxlen=MAX_DELIVERIES)
        """Time and lead time."""
        self.lead_times: Counter[int] = Counter()
        """By the index of the first bound that holds them."""
        self.lead_time_sum = 0.0
        self.time = 0.0
        """The plant's clock, as last heard."""
        self.beats: dict[int, float] = {}
        """When each shard was last heard live, on the observer's clock."""
        self.paused = False
        """The plant's clock stands still."""
        self._clock_read = (-math.inf, -math.inf)
        self._counted: dict[str, float] = {}
        self._heard = 0.0
        """As `time`, but from messages alone, so that a replay dates its alarms alike."""
        self._host_times: dict[int, float] = {}
        self._layout_checked: str | None = None
        self._missing: dict[str, float] = {}

    @property
    def delivered(self) -> int:
        return self.lead_times.total()

    def copy(self) -> Self:
        """Messages are never changed, so only their containers are copied."""
        twin = copy.copy(self)
        twin.state = copy.copy(self.state)
        twin.events, twin.alarms = self.events.copy(), self.alarms.copy()
        twin.timelines, twin.station_times = self.timelines.copy(), self.station_times.copy()
        for part in (twin, twin.state):
            vars(part).update(
                {key: each.copy() for key, each in vars(part).items() if isinstance(each, dict | deque)}
            )
        return twin

    def note(self, message: Message, now: float) -> None:
        """Call it once the state has taken the message in."""
        levels = self.state.topics.split(message.topic)
        news = not message.retained
        if levels[::2] == ["products", "status"]:
            self._note_status(levels[1], news)
        elif levels[::2] == ["stations", "health"]:
            self._note_health(levels[1], news)
        elif levels == ["layout"]:
            for name in self.state.health:
                self._note_health(name, news)
        elif message.payload and news:
            with suppress(Unreadable):
                self._note_news(levels, message.payload, now)

    def _note_news(self, levels: list[str], payload: bytes, now: float) -> None:
        match levels:
            case ["hosts", shard, "presence"] if shard.isascii() and shard.isdecimal():
                if host := self.state.hosts.get(int(shard[:9])):
                    self._note_host(host, now)
            case ["stations", _, "events"]:
                news = StationEvent.decode(payload)
                detail = " ".join(filter(None, (news.to and f"to {news.to}", news.reason)))
                kind = _PLANNED.get(news.event, news.event) if news.maintenance else news.event
                detail = detail.removeprefix("maintenance").removeprefix(": ") if news.maintenance else detail
                self._add(news.time, kind, detail, station=news.station)
                self.alarms.date_link(news)
            case ["products", _, "events"]:
                own = ProductEvent.decode(payload)
                detail = own.reason or (" ".join(own.route) if own.event == "rerouted" else "")
                self._add(own.time, own.event, detail, station=own.at, product=own.id)
            case ["orders", "rejected"]:
                rejected = Rejected.decode(payload)
                self._add(self.time, "rejected", rejected.cause, product=rejected.id)
            case ["shadow"]:
                command = ShadowCommand.decode(payload)
                detail = f"would {command.action}" + (f" to {command.to}" if command.to else "")
                self._add(self.time, "shadow", detail, station=command.station, product=command.product)

    def _note_host(self, host: Presence, now: float) -> None:
        news = host.shard in self._host_times
        if host.phase == "active":
            if now - self._clock_read[0] > STANDSTILL:
                self.paused, self._clock_read = host.time == self._clock_read[1], (now, host.time)
            if host.simulated and host.time < self._host_times.get(host.shard, 0):
                self._start_again(host.time)
            self.beats[host.shard] = now
            self.time = self._heard = self._host_times[host.shard] = host.time
            self.station_times.listening(host.time)
            self._check_silent_ones(now)
        self.alarms.update(("host", str(host.shard)), of_host(host), self._heard, news)

    def _start_again(self, time: float) -> None:
        """A new simulation counts from 0, so the last one's times cannot be joined to its own."""
        self.timelines, self.station_times = Timelines(), StationTimes()
        self.deliveries.clear()
        self._host_times.clear()
        for health in self.state.health.values():
            if health.since <= time:
                self.station_times.hear(health, self.state.layout)

    def _add(
        self, time: float, kind: str, detail: str, station: str | None = None, product: str | None = None
    ) -> None:
        self._advance(time)
        self.events.add(time, kind, detail, station, product)

    def _advance(self, time: float) -> None:
        self.time, self._heard = max(self.time, time), max(self._heard, time)

    def _check_silent_ones(self, now: float) -> None:
        """No message comes from a station that has no agent, or from a product that has been forgotten."""
        state = self.state
        if state.layout and self._layout_checked != state.layout_stamp:
            news, self._layout_checked = self._layout_checked is not None, state.layout_stamp
            alarmed = [alarm.station for alarm in self.alarms if alarm.station]
            for name in dict.fromkeys((*state.layout.resource, *state.layout.station, *alarmed)):
                self._note_health(name, news)
        unknown = self.station_times.products - state.current_products().keys()
        self._missing = {id: self._missing.get(id, now) for id in sorted(unknown)}
        for id, since in self._missing.items():
            if id in state.products or now - since > MISSING_FOR:
                self.alarms.update(("product", id), (), self._heard)
                self.station_times.forget(id)

    def _note_health(self, name: str, news: bool) -> None:
        layout, health = self.state.layout, self.state.health.get(name)
        if health:
            self._advance(health.since)
            self.station_times.hear(health, self.state.layout)
        conditions = [*of_station(health)] if layout and layout.has_equipment(name) else []
        if not (news or self._host_times):
            # What is retained without a time waits for the first heartbeat, which tells the time.
            conditions = [each for each in conditions if each.since is not None]
        self.alarms.update(("station", name), conditions, self._heard, news)

    def _note_status(self, product: str, news: bool) -> None:
        if status := self.state.products.get(product):
            self._advance(status.time)
            self.timelines.note(status, self.state.layout)
            self.station_times.hear(status, self.state.layout)
        conditions = [*of_product(status)]
        if status and conditions and self.state.is_leftover(status):
            conditions = []
        self.alarms.update(("product", product), conditions, self._heard, news)
        if status is None:
            self._counted.pop(product, None)
            self.station_times.forget(product)
            return
        # A status is published again at every reconnect, and must count once.
        if status.status == "delivered" and self._counted.get(product) != status.accepted:
            self._counted[product] = status.accepted
            finished = status.finished or status.time
            self.deliveries.append((finished, lead_time := finished - status.accepted))
            self.lead_times[bisect_left(LEAD_TIME_BOUNDS, lead_time)] += 1
            self.lead_time_sum += lead_time
