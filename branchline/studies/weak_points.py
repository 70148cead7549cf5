"""What in a layout's shape puts one order at risk."""

from itertools import pairwise

from pydantic import BaseModel

from pta_mpc.planner import Planner
from pta_mpc.query import HEALTHY, Failures, Query, Unsatisfiable, finish


class Stretch(BaseModel):
    """Stations that a product cannot turn away from, once it has left the branch before them."""

    after: str
    stations: tuple[str, ...]
    seconds: float


def single_points(planner: Planner, order: Query) -> list[str]:
    """The stations, and links as `a->b`, whose failure alone leaves no route. All lie on any one route."""
    order = order._replace(policy="cost")
    route = finish(planner.search(order)).route

    suspects: set[object] = {*route, *pairwise(route)}

    def is_fatal(part: object, failures: Failures) -> bool:
        if part not in suspects:
            return False
        try:
            other = finish(planner.search(order._replace(failures=failures))).route
        except Unsatisfiable as unsat:
            return unsat.proven
        suspects.intersection_update([*other, *pairwise(other)])
        return False

    stations = [
        name
        for name in dict.fromkeys(route)
        if name == order.at or is_fatal(name, Failures(frozenset([name])))
    ]
    links = [
        ends for ends in dict.fromkeys(pairwise(route)) if is_fatal(ends, Failures(links=frozenset([ends])))
    ]
    return [*stations, *map("->".join, links)]


def committed_stretches(planner: Planner, order: Query) -> list[Stretch]:
    """Those that begin on a regular link."""
    space, stretches = finish(planner.space(order.steps, HEALTHY)), []
    branches = [space.enter(order.at, 0)]
    seen = set(branches)
    for branch in branches:
        for first in space.exits.get(branch, ()):
            steps = [first]
            while len(onward := space.exits.get(steps[-1].target, ())) == 1:
                steps += onward
            if (end := steps[-1].target) not in seen:
                seen.add(end)
                branches.append(end)
            names = tuple(step.target[0] for step in steps)
            seconds = sum(map(space.seconds, (branch, *(step.target for step in steps)), steps))
            if not first.standby:
                stretches.append(Stretch(after=branch[0], stations=names, seconds=seconds))
    return stretches
