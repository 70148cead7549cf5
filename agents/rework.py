"""The way on after a verdict that a product can count on. It and its traffic agent work it out alike."""

from pta_mpc.model.routes import completes
from pta_mpc.model.steps import Step, Steps
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.planner import Planner
from pta_mpc.query import Query, Unsatisfiable, Work


def way_after_verdict(planner: Planner, steps: Steps, booked: tuple[str, ...]) -> Work[tuple[str, ...]]:
    """From `booked[0]`, in a healthy plant: if it can, a lap back to there and then `booked`.

    It is empty if there is no way at all.
    """
    at = booked[0]
    for count, step in enumerate(steps):
        if isinstance(step, Step) and step.verdicts and planner.layout.station[at].offers(step):
            lap = yield from _cheapest(planner, at, (*steps[:count], Step(do=step.do, times={at: 0})))
            if lap and completes(planner.layout, steps, lap + booked[1:]):
                return lap + booked[1:]
            break
    return (yield from _cheapest(planner, at, steps))


def _cheapest(planner: Planner, at: str, steps: Steps) -> Work[tuple[str, ...]]:
    try:
        return (yield from planner.search(Query(at, steps, policy="cost", slack=MAX_AMOUNT))).route
    except Unsatisfiable:
        return ()
