"""Plain questions about the ways through a layout, which need no planner."""

from collections.abc import Callable, Iterable

from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Steps


def steps_done_along(layout: Layout, steps: Steps, route: Iterable[str]) -> int:
    done = 0
    for station in route:
        done = layout.station[station].steps_done(steps, done)
    return done


def completes(layout: Layout, steps: Steps, route: Iterable[str]) -> bool:
    return steps_done_along(layout, steps, route) == len(steps)


def reachable(layout: Layout, firsts: Iterable[str], passes: Callable[[str], bool]) -> set[str]:
    """`firsts`, and all that links lead to from there. A way goes on only from a station that `passes`."""
    reached = set(firsts)
    todo = list(filter(passes, reached))
    while todo:
        new = set(layout.onward[todo.pop()]) - reached
        reached |= new
        todo += filter(passes, new)
    return reached
