"""The update operator: what is left of the layout for one order, as a graph of (station, steps done)."""

from collections.abc import Sequence
from typing import NamedTuple

from pta_mpc.model.layout import Layout, Link
from pta_mpc.query import Failures, Work

State = tuple[str, int]
STATES_PER_SLICE = 1000


class Exit(NamedTuple):
    target: State
    link: Link
    standby: bool


class Space:
    """Every state's exits: the links after which the order can still be completed, clocks ignored."""

    def __init__(self, layout: Layout, steps: Sequence[str]) -> None:
        self.layout = layout
        self.steps = steps
        self.exits: dict[State, list[Exit]] = {}
        self.standby_exits: dict[State, int] = {}
        """Those that leave a station which is not standby itself."""

    def enter(self, station: str, done: int) -> State:
        return station, self.layout.station[station].steps_done(self.steps, done)

    def is_last(self, state: State) -> bool:
        return state[1] == len(self.steps)


def update(layout: Layout, steps: Sequence[str], failures: Failures) -> Work[Space]:
    """Remove what has failed, and work backwards from the finished states. O(steps × links).

    A failed station gets exits, for a product that is inside, but is never the target of one.
    """
    space = Space(layout, steps)
    stations, before = layout.station, layout.total.pred
    offers = [
        {id for id, station in stations.items() if step == id or step in station.operations} for step in steps
    ]
    offers.append(set())
    frontier = [(station, len(steps)) for station in stations if station in offers[len(steps) - 1]]
    for count, state in enumerate(frontier, 1):
        target, done = state
        if target in failures.stations:
            continue
        # A visit does all the next steps on offer, so it may have begun with fewer of them done.
        first = done
        while first and target in offers[first - 1]:
            first -= 1
        for source in before[target]:
            if (source, target) in failures.links:
                continue
            link = layout.link[source, target]
            exit = Exit(state, link, layout.is_standby(link))
            for level in range(first, min(done + 1, len(steps))):
                if source in offers[level]:
                    continue
                earlier = source, level
                if earlier not in space.exits:
                    space.exits[earlier], space.standby_exits[earlier] = [], 0
                    frontier.append(earlier)
                space.exits[earlier].append(exit)
                space.standby_exits[earlier] += exit.standby and not stations[source].standby
        if count % STATES_PER_SLICE == 0:
            yield
    return space
