"""Plant and controller together in virtual time. The same seed gives the same run.

The quick way runs the same agents as the full way, and all that they hear reaches them in the same order.
It only leaves out the encoding of what stays in the process, and the statuses that nobody reads.
"""

import gc
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from agents.gateways.native import NativePort
from agents.host.host import Host
from bus.memory import MemoryBus
from bus.messages import Command, Result
from bus.requests import Requester
from bus.topics import DEFAULT_PREFIX
from bus.transport import Message
from plant_sim.equipment import Plant
from plant_sim.report import Report
from plant_sim.runs.operators import Operators, refuse_process_events, settings_for
from plant_sim.runs.virtual_time import VirtualClock
from plant_sim.scenario import Scenario
from pta_mpc.model.layout import Layout

MAX_IDLE_STEPS = 1_000_000
"""Events for which a run waits on random repairs without any product moving."""
COLLECT_AFTER = 200_000
"""New objects between two garbage collections. A run keeps its record, and makes next to no cycles."""


class _DirectPort(NativePort):
    """Commands and results arrive just when the bus in memory would bring them, but as they are."""

    def attach(self, plant: Plant, clock: VirtualClock) -> None:
        self._commanded, self._call_soon = plant.commanded, clock.call_soon
        self._after_commit, self._report = self._context.after_commit, self._context.report_result
        self._under_way: deque[tuple[str, Command]] = deque()
        self._post = partial(clock.call_soon, self._arrive)
        plant.answer = self._answer

    def send(self, station: str, command: Command) -> None:
        self._under_way.append((station, command))
        self._after_commit(self._post)

    def _arrive(self) -> None:
        station, command = self._under_way.popleft()
        self._commanded(station, command)

    def _answer(self, station: str, result: Result) -> None:
        self._call_soon(partial(self._report, station, result))


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    usual = gc.get_threshold()
    if not 0 < usual[0] < COLLECT_AFTER:
        # The program has its own wishes, or another thread is in a run.
        yield
        return
    gc.set_threshold(COLLECT_AFTER)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class VirtualRun:
    """A run that has begun. Time passes as its `clock` is advanced, or until the end with `finish`."""

    def __init__(
        self,
        layout: Layout,
        scenario: Scenario,
        seed: int = 0,
        listener: Callable[[Message], None] | None = None,
        clock: VirtualClock | None = None,
        *,
        quick: bool = True,
    ) -> None:
        """`listener` hears what the agents publish, and can read the time from `clock`."""
        refuse_process_events(scenario)
        self.clock = clock = clock or VirtualClock()
        self._scenario, self._unread = scenario, quick and listener is None
        bus = MemoryBus(clock)
        settings = settings_for(scenario, DEFAULT_PREFIX).for_perfect_bus()
        self._host = host = Host(
            layout,
            bus,
            clock=clock,
            wall=clock,
            settings=replace(settings, direct=quick, archive_after=math.inf),
            port=_DirectPort if quick else None,
            sole_reader=(lambda status: self.operators.take(status)) if self._unread else None,
        )
        requester = Requester(bus, host.topics, clock, math.inf)
        if listener:
            requester.observer.listeners.append(listener)
        host.start()
        self.plant = Plant(layout, scenario, bus, clock, host.topics, seed=seed, record=True)
        if isinstance(host.port, _DirectPort):
            host.port.attach(self.plant, clock)
        self.operators: Operators = Operators(layout, scenario, seed, self.plant, requester, clock)
        clock.advance(0)
        self.operators.begin()
        self.operators.on_finished = clock.stop

    @property
    def depends_on_seed(self) -> bool:
        """Whether another seed could have led to another run so far."""
        return self.plant.draws.used or any(lot.arrivals == "random" for lot in self._scenario.products)

    @_collecting_seldom()
    def finish(self) -> Report:
        """Run to the scenario's `until`, or until nothing more can happen."""
        self._run(self._scenario.until or math.inf)
        if self._unread:
            for id, product in self._host.products.items():
                if product.memory.finished is None and product.memory.version:
                    self.operators.statuses[id] = product.status.latest()
        return self.operators.report(self._scenario.until)

    def _run(self, until: float) -> None:
        clock, operators, floor = self.clock, self.operators, self.plant.floor
        moves = idle_steps = 0
        while not operators.all_finished() and idle_steps <= MAX_IDLE_STEPS:
            clock.run(until)
            if not clock.idle or not (operators.awaits_repair() and clock.step(until)):
                return
            idle_steps, moves = idle_steps + 1 if moves == floor.moves else 0, floor.moves


@_collecting_seldom()
def run_virtual(
    layout: Layout,
    scenario: Scenario,
    seed: int = 0,
    listener: Callable[[Message], None] | None = None,
    clock: VirtualClock | None = None,
    *,
    quick: bool = True,
) -> Report:
    """Make a whole run. The arguments are those of `VirtualRun`."""
    return VirtualRun(layout, scenario, seed, listener, clock, quick=quick).finish()
