"""The results of a recorded shift, from what the agents published."""

import logging
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from branchline.dashboard.recording import Entry, read_recording
from branchline.files.conform import validate_at
from branchline.files.text import StrPath
from bus.messages import USABLE, Presence, ProductStatus, StationEvent, StationHealth, Unreadable
from bus.topics import Topics
from plant_sim.figures.results import Results, measure
from plant_sim.scenario import Scenario
from plant_sim.visits import Visit, VisitLog
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

log = logging.getLogger("branchline.report")

_News = ProductStatus | StationHealth | StationEvent | Presence
_KINDS: dict[tuple[str, ...], type[_News]] = {
    ("products", "status"): ProductStatus,
    ("stations", "health"): StationHealth,
    ("stations", "events"): StationEvent,
    ("hosts", "presence"): Presence,
}


def load_results(
    recording: StrPath, *, warm_up: float | str = 0, until: float | str | None = None
) -> Results:
    """The figures of a file made with `--record`, as `simulate` gives them for a simulation.

    `warm_up` and `until` are durations on the plant's clock, from the recording's start.
    """
    period = validate_at(str(recording), Scenario, {"layout": "", "warm_up": warm_up, "until": until})
    header, entries = read_recording(Path(recording))
    topics = Topics(header.plant)
    layout = _layout_of(entries, recording)
    shift = Shift(layout, _start_of(entries, topics), VisitLog())
    cut = False
    for entry in entries:
        if news := _decoded(entry, topics):
            if period.until is not None and _time_of(news) - shift.start > period.until:
                cut = True
            else:
                shift.hear(news)
    if gaps := _gaps(entries):
        often = "once" if gaps == 1 else f"{gaps} times"
        log.warning("%s: the plant was out of touch %s; visits may be missing there", recording, often)
    statuses = list(shift.statuses.values())
    return measure(
        layout,
        statuses,
        shift.log,
        start=shift.start,
        duration=period.until if cut and period.until else shift.now,
        warm_up=period.warm_up,
        stopped=cut or any(status.finished is None for status in statuses),
        lots={},
    )


def _layout_of(entries: list[Entry], recording: StrPath) -> Layout:
    for entry in reversed(entries):
        if entry.topic == "layout":
            with suppress(ValidationError):
                return Layout.model_validate_json(entry.payload)
    raise InputError(f"{recording}: it holds no layout, so no controller was heard while it was made")


def _decoded(entry: Entry, topics: Topics) -> _News | None:
    kind = _KINDS.get(tuple(topics.split(topics.root + (entry.topic or ""))[::2]))
    with suppress(Unreadable):
        news = kind.decode(entry.payload.encode(errors="replace")) if kind else None
        # A host that is not at work may not have read its clock.
        return None if isinstance(news, Presence) and news.phase != "active" else news
    return None


def _time_of(news: _News) -> float:
    return news.since if isinstance(news, StationHealth) else news.time


def _start_of(entries: list[Entry], topics: Topics) -> float:
    """The plant's clock when the first live message was sent. What was retained may be much older."""
    live = (_decoded(entry, topics) for entry in entries if not entry.retained)
    timed = (news.time for news in live if news and not isinstance(news, StationHealth))
    if (first := next(timed, None)) is not None:
        return first
    return max((_time_of(news) for entry in entries if (news := _decoded(entry, topics))), default=0)


def _gaps(entries: list[Entry]) -> int:
    """How often the picture was stale between two times at which it was live."""
    stale = [True, *(bool(entry.stale) for entry in entries if entry.topic is None)]
    return max(0, sum(before and not now for before, now in pairwise(stale)) - 1)


class Shift:
    """Turns what the agents publish into visits and outages.

    Equipment does not tell when a set-up ends and the work begins, so a set-up lasts as the layout says.
    """

    def __init__(self, layout: Layout | None, start: float, log: VisitLog) -> None:
        self.layout, self.start, self.log = layout, start, log
        self.now = 0.0
        self.statuses: dict[str, ProductStatus] = {}
        self.set_up: dict[str, tuple[str, float]] = {}
        """The type that each station is set up for, and from when, once it has been seen to work."""
        self._failed_at: dict[str, float] = {}
        self._names: dict[tuple[str, float], str] = {}
        self._uses: Counter[str] = Counter()
        self._worked: set[str] = set()
        self._turns: dict[str, dict[str, bool]] = {}
        """Where slots share a set-up: who has asked for work, in order, and whether it has begun."""

    def hear(self, news: _News) -> None:
        time = max(0.0, _time_of(news) - self.start)
        self.now = max(self.now, time)
        if isinstance(news, ProductStatus):
            self._status(news, time)
        elif isinstance(news, StationHealth):
            failed = (news.equipment or "up" if news.maintenance else news.state) not in USABLE
            self.log.set_out(news.station, "failure", failed, self.now)
            if failed:
                self._failed_at.setdefault(news.station, self.now)
            elif (since := self._failed_at.pop(news.station, None)) is not None:
                self._prolong_setup(news.station, since)
            self.log.set_out(news.station, "maintenance", news.maintenance, self.now)
            for target in news.links_down if not self.now else ():
                self.log.set_out(f"{news.station}->{target}", "failure", True, 0)
        elif isinstance(news, StationEvent) and news.to:
            self.log.set_out(f"{news.station}->{news.to}", "failure", news.event == "link_failure", time)

    def forget(self, id: str, accepted: float) -> None:
        """Drop a product that is gone, and keep its visits."""
        if (name := self._names.pop((id, accepted), None)) is not None:
            self.log.leave(name, self.now)
            self._worked.discard(name)
            self._end_turn(self.statuses[name], self.now)
            del self.statuses[name], self._uses[id]

    def continued_in(self, log: VisitLog) -> Self:
        """A copy that writes to another log."""
        twin = type(self)(self.layout, self.start, log)
        twin.now, twin.statuses, twin._names = self.now, self.statuses.copy(), self._names.copy()
        twin._uses, twin._worked = self._uses.copy(), self._worked.copy()
        twin.set_up, twin._failed_at = self.set_up.copy(), self._failed_at.copy()
        twin._turns = {station: turns.copy() for station, turns in self._turns.items()}
        return twin

    def _status(self, status: ProductStatus, time: float) -> None:
        if (name := self._names.get((status.id, status.accepted))) is None:
            if status.finished is not None and status.finished < self.start and not status.inside:
                return
            # An id may be used again once its product is archived.
            self._uses[status.id] += 1
            name = status.id if self._uses[status.id] == 1 else f"{status.id} (use {self._uses[status.id]})"
            self._names[status.id, status.accepted] = name
        before = self.statuses.get(name)
        if before and status.version <= before.version:
            return
        status = self.statuses[name] = status if name == status.id else status.model_copy(update={"id": name})
        for station in status.path[len(before.path) :] if before else status.path[-1:]:
            last = self.log.current.get(name)
            self.log.arrive(name, station, time, time if last is None or last.left is None else last.left)
            self._worked.discard(name)
        if before and (status.at, status.action) != (before.at, "process"):
            self._end_turn(before, time)
        if not status.inside:
            self.log.leave(name, time)
        elif visit := self.log.current.get(name):
            self._stay(visit, status, before, time)

    def _stay(self, visit: Visit, status: ProductStatus, before: ProductStatus | None, time: float) -> None:
        leaving = status.moving_to is not None or status.action == "unload"
        station = self.layout.station.get(visit.station) if self.layout else None
        if "action" in status.model_fields_set:
            working = status.action == "process" and self._has_its_turn(station, status)
        else:
            # Release 0.1.0 does not say what a product does: its stay lasts until it first waits to go on.
            wait = status.waiting
            held_up = wait is not None and (wait.kind, wait.station) != ("repair", status.at)
            working = not (leaving or held_up) and (visit.ended is None or status.id not in self._worked)
            self._worked.add(status.id)
        if working and visit.ended is not None and not visit.operations:
            visit.started, visit.ended = time, None
            if station:
                visit.operations = station.operations_for(station.next_work(status.steps_left))
                self._set_up(station, visit, status.order.type)
        elif working:
            visit.ended = None
        elif visit.ended is None:
            visit.end_work(time)
        # Work that follows a verdict at the same station belongs to the same visit.
        stays = before and before.action == "process" and before.path == status.path and not status.processed
        if station and before and stays and before.steps_left != status.steps_left:
            visit.operations += station.operations_for(station.next_work(status.steps_left))
        if not leaving:
            visit.left = None
        elif visit.left is None:
            visit.left = time

    def _has_its_turn(self, station: Station | None, status: ProductStatus) -> bool:
        """A status names one wait only, so a failure can hide that for the work on another type."""
        if not (station and station.shares_set_up and status.order.type):
            return True
        if not station.is_work(station.operations_for(station.next_work(status.steps_left))):
            return True
        turns, wait = self._turns.setdefault(station.id, {}), status.waiting
        if wait is None or wait.kind == "setup":
            turns[status.id] = wait is None
        elif status.id not in turns:
            turns[status.id] = all(self.statuses[each].order.type == status.order.type for each in turns)
        return turns[status.id]

    def _end_turn(self, status: ProductStatus, time: float) -> None:
        """Those that are next get no new status if another wait is all that they show."""
        turns = self._turns.get(status.at or "", {})
        if turns.pop(status.id, None) is None or not turns:
            return
        others = [self.statuses[each] for each in turns]
        next_type = next((each.order.type for each in others if not turns[each.id]), None)
        if all(each.order.type == next_type for each in others if turns[each.id]):
            for each in others:
                hidden = each.waiting is not None and each.waiting.kind != "setup"
                if hidden and each.order.type == next_type and (visit := self.log.current.get(each.id)):
                    turns[each.id] = True
                    self._stay(visit, each, None, time)

    def _set_up(self, station: Station, visit: Visit, type: str | None) -> None:
        if not (station.setup and type and station.is_work(visit.operations)):
            return
        old, ready = self.set_up.get(station.id, (None, 0))
        if old != type:
            ready = visit.started + station.setup_time(old, type)
            self.set_up[station.id] = type, ready
        if ready > visit.started:
            visit.setup_started, visit.setup_ended, visit.started = visit.started, ready, ready

    def _prolong_setup(self, station: str, failed_at: float) -> None:
        type, ready = self.set_up.get(station, ("", 0))
        if ready > failed_at:
            later = ready + self.now - failed_at
            self.set_up[station] = type, later
            for visit in self.log.current.values():
                if visit.station == station and visit.ended is None and visit.setup_ended == ready:
                    visit.setup_ended = visit.started = later
