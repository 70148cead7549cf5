"""How far a product that is cut off can go on, and where it would be in nobody's way."""

from collections import defaultdict

from pta_mpc.model.layout import Layout
from pta_mpc.query import Failures, Query, Work
from pta_mpc.search.space import Exit, Space, State
from pta_mpc.search.to_go import ToGo

MAX_GAPS = 16
"""With more places than this at which a repair could let it on, a product stays where it is."""


def approach(query: Query, healthy: Space) -> Work[tuple[str, ...]]:
    """The route from `query.at` towards the failures along which every repair still helps. O(gaps × states).

    It takes no standby link, and it ends before anything that starts, checks or limits a clock.
    """
    start, (failed, cut) = healthy.enter(query.at, 0), query.failures
    states, came_from = [start], defaultdict[State, list[State]](list, {start: []})
    beyond: defaultdict[State, list[State]] = defaultdict(list)
    for state in states:
        for target, link, _ in healthy.exits.get(state, ()):
            if link.target in failed:
                beyond[state] += [exit.target for exit in healthy.exits.get(target, ())] or [target]
            elif (link.source, link.target) in cut:
                beyond[state].append(target)
            else:
                states += [] if target in came_from else [target]
                came_from[target].append(state)
        if healthy.meter.spend(2):
            yield
    # A failure that can be driven round cuts nothing off.
    gaps = [state for state, onward in beyond.items() if any(each not in came_from for each in onward)]
    if not 0 < len(gaps) <= MAX_GAPS:
        return (query.at,)
    keeps_choice = set(states)
    for gap in gaps:
        before, seen = [gap], {gap}
        for state in before:
            before += (new := [each for each in came_from[state] if each not in seen])
            seen.update(new)
            if healthy.meter.spend(1):
                yield
        keeps_choice &= seen
    to_go = yield from ToGo(healthy, True).compute()
    trails, best = {start: start}, start
    for state in (reached := [start]):
        for exit in healthy.exits.get(state, ()):
            if (
                exit.target in keeps_choice
                and exit.target not in trails
                and _is_plain(healthy.layout, exit, query)
            ):
                trails[exit.target] = state
                reached.append(exit.target)
                best = exit.target if to_go[exit.target] < to_go[best] else best
        if healthy.meter.spend(2):
            yield
    route = [best]
    while route[-1] != start:
        route.append(trails[route[-1]])
    return tuple(station for station, _ in reversed(route))


def _is_plain(layout: Layout, exit: Exit, query: Query) -> bool:
    link, station = exit.link, layout.station[exit.link.target]
    usable = (
        station.id not in query.failures.stations and (link.source, link.target) not in query.failures.links
    )
    return usable and not (exit.standby or link.guard or link.reset or station.invariant)


def dead_ends(layout: Layout, failures: Failures) -> frozenset[str]:
    """The stations that nobody can pass on the way to anywhere, because of the failures. O(links)."""
    graph, dead = layout.total, set(failures.stations)
    doubtful = [source for station in sorted(dead) for source in graph.pred[station]]
    doubtful += (source for source, _ in sorted(failures.links))
    for name in doubtful:
        station = layout.station[name]
        if name in dead or station.capacity == "unlimited":
            continue
        onward = {to for to in graph.succ[name] if to not in dead and (name, to) not in failures.links}
        back = {source for source in graph.pred[name] if source not in dead}
        if not onward or (len(onward) == 1 and onward == back and not station.operations):
            dead.add(name)
            doubtful += graph.pred[name]
    return frozenset(dead - failures.stations)
