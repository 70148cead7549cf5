"""The seconds that failures which have yet to happen can be expected to cost a route.

A station that fails under the product costs its repair. So does one that fails after the product has passed
the last fork that leads round it. One that is found down at that fork costs the way round, if that is less.
"""

import math

from pta_mpc.model.layout import Layout
from pta_mpc.policies.forecast.ways import REACH, Route, WayRound, Ways
from pta_mpc.policies.reliability.chances import DEFAULT_MTTR, hazard_of
from pta_mpc.query import Outlook, Query, Work
from pta_mpc.search.space import Space

WAYS_PER_FORK = 2
_NO_NEWS = Outlook()


def may_fail(layout: Layout, query: Query) -> bool:
    outlook = query.outlook or _NO_NEWS
    return bool(
        query.price_of_time(layout) and (layout.has_failure_rates or outlook.mtbf or outlook.degraded)
    )


def seconds_at_risk(space: Space, query: Query, route: Route) -> Work[float]:
    """Over the next `REACH` stations. Time counts from leaving the first, where it still has the choice."""
    layout, outlook, price = space.layout, query.outlook or _NO_NEWS, query.price_of_time(space.layout)
    level = space.start(route[0])[0]
    key = "risk", outlook, price, level.serial, route[: 2 * REACH]
    if (known := space.recent.get(key)) is not None:
        return float(known)
    ways = yield from Ways(space, price, True).prepare()
    rounds: dict[int, list[WayRound]] = {}
    for way in ways.round(route, WAYS_PER_FORK):
        for index in range(way.start + 1, min(way.end, REACH + 1)):
            rounds.setdefault(index, []).append(way)
    leaves, total = [0.0], 0.0
    for index, name in enumerate(route[1 : REACH + 1], 1):
        station, number, link = (
            layout.station[name],
            space.network.number[name],
            layout.link.get((route[index - 1], name)),
        )
        arrives, stay = leaves[-1] + (link.duration if link else 0), level.stay(number)
        level = level.landing.get(number, level)
        leaves.append(arrives + stay)
        if hazard := hazard_of(station, outlook):
            repair = outlook.mttr.get(name) or station.mttr or DEFAULT_MTTR
            least = _down_after(arrives, hazard, repair) * repair
            for way in rounds.get(index, ())[-4:]:
                fork = leaves[way.start]
                seen = _down_after(fork, hazard, repair) * min(
                    repair, max(0, way.seconds + way.price / price)
                )
                least = min(least, seen + _down_after(arrives - fork, hazard, repair) * repair)
            total += least + hazard * stay * repair
    space.recent.put(key, total, 20 + len(key[-1]))
    if space.meter.spend(len(leaves) // 2):
        yield
    return total


def _down_after(seconds: float, hazard: float, repair: float) -> float:
    """The chance that a station which works now is down then."""
    rate = hazard + 1 / repair
    return -hazard / rate * math.expm1(-rate * seconds)
