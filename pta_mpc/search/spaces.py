"""The state spaces and tables that a planner keeps."""

import itertools
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Steps
from pta_mpc.query import HEALTHY, Failures, T, Work
from pta_mpc.search.network import Network
from pta_mpc.search.space import Level, Space, level_before
from pta_mpc.work import Cache, Meter, Recent

CACHED_STATES = 1_000_000
"""Stations × levels. A state takes about 50 bytes in each table."""
CACHED_FAILURES = 16
CACHED_POLICY_STATES = 200_000
RECENT_STATIONS = 500_000
_OVERHEAD = 100
"""What a level weighs besides its stations."""


class Spaces:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.meter, self.recent = layout, Meter(), Recent(RECENT_STATIONS)
        self._network = Network(layout, self.meter)
        self.is_acyclic = bool(self._network.backwards)
        self._serials = itertools.count()
        weight = len(layout.stations) + _OVERHEAD
        self._ends: Cache[Level] = Cache(CACHED_FAILURES)
        self._levels: Cache[Level] = Cache(CACHED_STATES, lambda _: weight)
        self._spaces: Cache[Space] = Cache(CACHED_STATES, lambda space: weight * len(space.levels) + 2000, 4)
        self._one_step_longer: WeakValueDictionary[Hashable, Space] = WeakValueDictionary()
        self._kept: Cache[tuple[Any, int]] = Cache(CACHED_POLICY_STATES, lambda kept: kept[1] + _OVERHEAD, 6)

    def space(self, steps: Steps, failures: Failures) -> Work[Space]:
        """O(steps × links) at first, and next to nothing for the rest of an order that is known."""
        return self._spaces.get((steps, failures), partial(self._update, steps, failures))

    def keep(self, key: Hashable, states: int, compute: Callable[[], Work[T]]) -> Work[T]:
        """A policy's own table, of about that many states."""

        def weighed() -> "Work[tuple[T, int]]":
            return (yield from compute()), states

        table: T = (yield from self._kept.get(key, weighed))[0]
        return table

    def _update(self, steps: Steps, failures: Failures) -> Work[Space]:
        longer = self._one_step_longer.get((steps, failures))
        space = longer.after_first_step() if longer else (yield from self._from_levels(steps, failures))
        self._one_step_longer[steps[1:], failures] = space
        return space

    def _from_levels(self, steps: Steps, failures: Failures) -> Work[Space]:
        levels = [(yield from self._ends.get(failures, partial(self._end, failures)))]
        for step in reversed(steps):
            compute = partial(level_before, levels[-1], step, next(self._serials))
            levels.append((yield from self._levels.get((levels[-1].serial, step), compute)))
        if self.meter.spend(len(steps) // 4):
            yield
        return Space(steps, levels, self.recent)

    def _end(self, failures: Failures) -> Work[Level]:
        yield from ()
        network = self._network if failures == HEALTHY else self._network.without(failures)
        return Level(network, (), next(self._serials))
