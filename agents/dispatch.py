"""The dispatch rules: which of the products that wait for a station goes first, within a priority."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from agents.messages import AskSlot, AskStart, AskWay, Job
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import DispatchRule

Ask = AskSlot | AskWay | AskStart
_NOT_DUE = 2.0**40
"""Later than any due date. It is finite, so that hosts can tell it to each other."""


class Standing(NamedTuple):
    urgency: float = 0
    """The least goes first."""
    set_up: tuple[str, str] | None = None
    """A station and a type. While that is what the station is set up for, the product goes first."""


class Dispatch:
    """For one station, or for all in a zone."""

    def __init__(self, layout: Layout, stations: Iterable[str] | None = None) -> None:
        """Only the rules of `stations` count. Absent: all."""
        self.types: dict[str, str] = {}
        """By station: the type of the last product that was sent there to be worked on."""
        self._layout = layout
        names = layout.station if stations is None else stations
        ruled = frozenset(name for name in names if layout.dispatch_at(name) != "fifo")
        self._dormant = frozenset(
            name
            for name in ruled
            if layout.dispatch_at(name) == "forecast" and not layout.station[name].setup
        )
        """A timetable is a forecast already, and does best left alone, unless there are due dates."""
        self.ruled = ruled - self._dormant
        """The stations with another rule than `fifo`."""

    def standing(self, ask: Ask) -> Standing:
        """By the rule of the station that it asks for, or of the first on its way that it has work at."""
        layout, job = self._layout, ask.job
        if self._dormant and job and (job.due is not None or self._is_for_a_limited_slot(ask)):
            self.ruled, self._dormant = self.ruled | self._dormant, frozenset()
        if job is None or not self.ruled or job.on_the_clock:
            return Standing()
        way, done = (ask.station,) if isinstance(ask, AskSlot) else ask.ways[0] if ask.ways else (), 0
        for station in map(layout.station.__getitem__, way):
            after = station.steps_done(job.steps, done)
            if station.id in self.ruled and (after > done or station.dispatch or isinstance(ask, AskSlot)):
                break
            done = after
        else:
            return Standing()
        rule = layout.dispatch_at(station.id)
        by_type = rule == "setup" or (rule == "forecast" and station.setup)
        set_up = (station.id, job.type) if by_type and job.type else None
        if rule == "forecast" and not isinstance(ask, AskSlot):
            return Standing(0 if job.due is None else job.due - _NOT_DUE, set_up)
        work = layout.work_in(job.steps) if rule in ("most-work", "forecast") else 0
        return Standing(urgency(rule, job.due, station.visit_time(job.steps, done), work) or 0, set_up)

    def _is_for_a_limited_slot(self, ask: Ask) -> bool:
        return isinstance(ask, AskSlot) and self._layout.station[ask.station].capacity != "unlimited"

    def has_rule_for(self, ask: Ask) -> bool:
        return self.standing(ask) != Standing()

    def rank(self, ask: Ask) -> tuple[float, bool, float]:
        """The least goes first. Waiting time settles ties."""
        urgency, set_up = self.standing(ask)
        return precedence(ask), set_up is None or self.types.get(set_up[0]) != set_up[1], urgency

    def sent(self, job: Job | None, way: tuple[str, ...]) -> None:
        """Note that a product has been let onto this way."""
        if job is None or job.type is None or not self.ruled:
            return
        done = 0
        for station in map(self._layout.station.__getitem__, way):
            if station.is_work(station.operations_for(job.steps, done)):
                self.types[station.id] = job.type
            done = station.steps_done(job.steps, done)


def precedence(ask: Ask) -> float:
    """A product whose clock is running was let in on the understanding that nobody would pass it."""
    return -math.inf if ask.job and ask.job.on_the_clock else -ask.priority


def urgency(rule: DispatchRule, due: float | None, stay: float, work: float) -> float | None:
    """The least goes first, and with None the longest waiter. `forecast` has a plain rule to improve on."""
    match rule:
        case "due":
            return _NOT_DUE if due is None else due
        case "shortest":
            return stay
        case "most-work":
            return -work
        case "forecast":
            return _NOT_DUE - work if due is None else due
    return None
