"""Whether a layout ever leaves a product a choice of route, so that queues are worth keeping track of."""

from pta_mpc.model.layout import Layout
from pta_mpc.model.routes import reachable

MAX_VISITS = 100_000
"""Stations that are looked at. Beyond that there is taken to be a choice."""


def offers_a_choice(layout: Layout) -> bool:
    """Whether two links out of one station can lead to the same station, or to the same operation.

    A way back through that station does not count, as a route returns only after a step. So a plain loop,
    with or without spurs, offers none.
    """
    onward, visits = layout.onward, 0
    for fork in (name for name in onward if len(onward[name]) > 1):
        taken: set[str] = set()
        for first in onward[fork]:
            reached = reachable(layout, [first], fork.__ne__) - {fork}
            visits += len(reached)
            reached.update(*(layout.station[name].operations for name in tuple(reached)))
            if visits > MAX_VISITS or not taken.isdisjoint(reached):
                return True
            taken |= reached
    return False
