"""Plant and controller together in virtual time. The same seed gives the same run."""

import math
from collections.abc import Callable

from agents.host.host import Host
from bus.memory import MemoryBus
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


def run_virtual(
    layout: Layout,
    scenario: Scenario,
    seed: int = 0,
    listener: Callable[[Message], None] | None = None,
    clock: VirtualClock | None = None,
) -> Report:
    """`listener` hears what the agents publish, and can read the time from `clock`."""
    refuse_process_events(scenario)
    clock = clock or VirtualClock()
    bus = MemoryBus(clock)
    host = Host(
        layout,
        bus,
        clock=clock,
        wall=clock,
        settings=settings_for(scenario, DEFAULT_PREFIX).for_perfect_bus(),
    )
    requester = Requester(bus, host.topics, clock, math.inf)
    if listener:
        requester.observer.listeners.append(listener)
    host.start()
    plant = Plant(layout, scenario, bus, clock, host.topics, seed=seed, record=True)
    operators = Operators(layout, scenario, seed, plant, requester, clock)
    clock.advance(0)
    operators.begin()
    moves = idle_steps = 0
    until = scenario.until or math.inf
    while not operators.all_finished() and (clock.pending or operators.awaits_repair()) and clock.step(until):
        if not clock.pending:
            idle_steps, moves = idle_steps + 1 if moves == plant.floor.moves else 0, plant.floor.moves
            if idle_steps > MAX_IDLE_STEPS:
                break
    return operators.report(scenario.until)
