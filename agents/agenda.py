"""Agents' turns to think, in slices short enough to keep the event loop responsive."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Protocol

from pta_mpc.query import Work

TURN = 128
"""Decisions between two commits."""
PAUSE = 32
"""What a slice of a long plan counts for, in decisions."""


class Thinker(Protocol):
    def think(self) -> Work[None] | None:
        """Decide what to do next. Long work changes nothing before its last pause: it may be dropped."""


class Agenda:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._urgent: OrderedDict[Thinker, Work[None] | None] = OrderedDict()
        self._routine: OrderedDict[Thinker, None] = OrderedDict()
        self._rushing = False

    def __bool__(self) -> bool:
        return bool(self._urgent or self._routine)

    def add(self, thinker: Thinker) -> None:
        """Have `thinker` think afresh, dropping what it was working on."""
        self._routine.pop(thinker, None)
        self._urgent[thinker] = None
        self._wake()

    def add_routine(self, thinker: Thinker) -> None:
        """As `add`, but let the urgent decisions be committed and sent first."""
        if thinker in self._urgent:
            self._urgent[thinker] = None
        else:
            self._routine[thinker] = None
            self._rushing = True
            self._wake()

    def discard(self, thinker: Thinker) -> None:
        self._urgent.pop(thinker, None)
        self._routine.pop(thinker, None)

    def run(self) -> None:
        if not self._rushing:
            for _ in range(min(len(self._routine), TURN // 8)):
                self._urgent[self._routine.popitem(last=False)[0]] = None
        self._rushing = False
        budget = TURN
        while self._urgent and budget > 0:
            thinker, work = self._urgent.popitem(last=False)
            budget -= 1
            work = work or thinker.think()
            if work is not None and next(work, True) is None:
                budget -= PAUSE
                self._urgent.setdefault(thinker, work)
        if self:
            self._wake()
