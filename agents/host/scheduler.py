"""Agents' turns to decide, in slices short enough to keep the event loop responsive."""

from collections import OrderedDict
from collections.abc import Callable

from agents.interface import Agent
from pta_mpc.query import Work

TURN = 64
"""Decisions between two commits."""
PAUSE = 16
"""What a slice of a long plan counts for, in decisions."""
SLICES_IN_PLACE = 4
"""A decision that takes no more keeps its place in the line, so that products decide in their order."""


class Scheduler:
    def __init__(self, wake: Callable[[], None], now: Callable[[], float]) -> None:
        """`now` is real time. It serves only to report delays, so that a seed still gives the same run."""
        self._wake, self._now = wake, now
        self._urgent: OrderedDict[Agent, Work[None] | None] = OrderedDict()
        self._routine: OrderedDict[Agent, None] = OrderedDict()
        self._unfinished: dict[Agent, tuple[float, int]] = {}
        """Since when, and for how many slices, each has been deciding. Starting afresh does not reset it."""
        self._rushing = False
        self.busy = False
        """Some agent may have yet to decide."""

    @property
    def deciding_for(self) -> float:
        """Seconds since the oldest decision that is still unfinished was begun."""
        return next((self._now() - since for since, _ in self._unfinished.values()), 0)

    def add(self, agent: Agent) -> None:
        """Have `agent` decide afresh, dropping what it was working on."""
        if self._routine:
            self._routine.pop(agent, None)
        self._urgent[agent] = None
        if not self.busy:
            self.busy = True
            self._wake()

    def add_routine(self, agent: Agent) -> None:
        """As `add`, but let the urgent decisions be committed and sent first."""
        if agent in self._urgent:
            self._urgent[agent] = None
        else:
            self._routine[agent] = None
            self._rushing = self.busy = True
            self._wake()

    def discard(self, agent: Agent) -> None:
        self._urgent.pop(agent, None)
        self._routine.pop(agent, None)
        self._unfinished.pop(agent, None)

    def run(self) -> None:
        if self._routine and not self._rushing:
            for _ in range(min(len(self._routine), TURN // 4)):
                self._urgent[self._routine.popitem(last=False)[0]] = None
        self._rushing = False
        urgent, budget = self._urgent, TURN
        while urgent and budget > 0:
            agent, work = urgent.popitem(False)
            budget -= 1
            work = work or agent.decide()
            if work is not None and next(work, True) is None:
                budget -= PAUSE
                self._pause(agent, work)
            elif self._unfinished:
                self._unfinished.pop(agent, None)
        self.busy = bool(urgent or self._routine)

    def _pause(self, agent: Agent, work: Work[None]) -> None:
        since, slices = self._unfinished.get(agent) or (self._now(), 0)
        self._unfinished[agent] = since, slices + 1
        self._urgent.setdefault(agent, work)
        if slices < SLICES_IN_PLACE:
            self._urgent.move_to_end(agent, last=False)
