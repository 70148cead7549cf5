"""Exact bounds where no cycle lies ahead: each state's Pareto front of the sums that V depends on."""

import math
from functools import partial
from typing import NamedTuple

from pta_mpc.query import Work
from pta_mpc.search.measures import DIGITS
from pta_mpc.search.network import NEVER, by_price
from pta_mpc.search.objective import Objective
from pta_mpc.search.space import Level, Space
from pta_mpc.search.to_go import ToGo

MAX_FRONT = 400
"""A state with a larger front has none, like one on a cycle."""
MAX_ENTRIES = 500_000
"""In all the fronts of one order. The states further from the end go without."""

Entry = tuple[float, int, float, int, int]
"""The price, length, risk, freedom and standby exits of a way from a state to the end, without that state."""


class Fronts(NamedTuple):
    """Of one level."""

    after: dict[int, list[Entry]]
    """By the station entered."""
    entries: int
    """Here and in the levels below."""


def fronts_of(space: Space, objective: Objective, use_standby: bool) -> Work[list[Fronts]]:
    prices = yield from ToGo(space, use_standby).compute()
    key = "fronts", objective, prices.use_standby
    return (yield from space.tables(key, partial(_of_level, objective, prices)))


def _of_level(objective: Objective, prices: ToGo, level: Level, below: list[Fronts]) -> Work[Fronts]:
    network, table = level.network, prices.tables[level.left]
    into = yield from network.into(by_price, prices.use_standby)
    after: dict[int, list[Entry]] = {}
    entries = below[-1].entries if below else 0
    missing: dict[int, int] = {}
    ready = [station for station in level.landing if table[station] < NEVER]
    for station in ready:
        landing = level.landing.get(station, level)
        ahead = after if landing is level else below[landing.left].after
        ways = _ways(objective, prices, landing, station, ahead) if entries < MAX_ENTRIES else None
        if network.meter.spend(2 + len(ways or ())):
            yield
        if ways is None or len(front := _pareto(ways)) > MAX_FRONT:
            continue
        after[station] = front
        entries += len(front)
        for source, _ in into[station]:
            if table[source] < NEVER and source not in level.landing:
                if source not in missing:
                    missing[source] = sum(
                        prices.by_move(level, move) < NEVER for move in network.moves[source]
                    )
                missing[source] -= 1
                if not missing[source]:
                    ready.append(source)
    return Fronts(after, entries)


def _ways(
    objective: Objective, prices: ToGo, level: Level, station: int, after: dict[int, list[Entry]]
) -> list[Entry] | None:
    """None if a state ahead has no front."""
    if not level.left:
        return [(0, 0, 0, 0, 0)]
    ways: list[Entry] = []
    for move in level.network.moves[station]:
        if prices.by_move(level, move) < NEVER:
            target, price = move[:2]
            if target not in after:
                return None
            counts = level.landing.get(target, level).count_exits(target)
            risk, freedom, standby = objective.visit(level.network.stations[target], *counts, False)
            ways += (
                (p + price, n + 1, r + risk, f + freedom, min(2, s + standby))
                for p, n, r, f, s in after[target]
            )
    return ways


def _pareto(entries: list[Entry]) -> list[Entry]:
    """Drop an entry where one that wins ties (lower price, then fewer stations) is no worse in the rest."""
    kept: list[Entry] = []
    least_risk: dict[tuple[int, int], float] = {}
    for entry in sorted(entries, key=lambda entry: (round(entry[0], DIGITS), entry[1], entry[2])):
        _, _, risk, freedom, standby = entry
        if least_risk.get((freedom, standby), math.inf) > risk and not any(
            other_risk <= risk and other[0] >= freedom and other[1] >= standby
            for other, other_risk in least_risk.items()
        ):
            kept.append(entry)
            least_risk[freedom, standby] = risk
    return kept
