"""Why an order cannot be completed."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from pta_mpc.query import Query, Unsatisfiable, Work
from pta_mpc.search.space import Space, State

NAMED_FAILURES = 8
FAILURE_OF = "the failure of "


def explain(query: Query, left: Space, healthy: Space) -> Work[Unsatisfiable]:
    """For an order that is proven to have no candidate in `left`, the space under its failures. O(states)."""
    start = healthy.enter(query.at, 0)
    if left.is_last(start) or start in left.exits:
        return _out_of_time(query)
    if start in healthy.exits:
        return (yield from _cut_off(query, healthy))
    return (yield from _out_of_reach(query, healthy))


def _cut_off(query: Query, healthy: Space) -> Work[Unsatisfiable]:
    """Follow the order as far as it goes, and name the failures met that matter in a healthy plant."""
    states = [healthy.enter(query.at, 0)]
    seen = set(states)
    beyond: defaultdict[str, list[State]] = defaultdict(list)
    for state in states:
        exits = healthy.exits[state]
        for target, link, _ in exits:
            if link.target in query.failures.stations:
                beyond[link.target] += [exit.target for exit in healthy.exits.get(target, ())] or [target]
            elif (link.source, link.target) in query.failures.links:
                beyond[f"{link.source}->{link.target}"].append(target)
            elif target not in seen:
                seen.add(target)
                states.append(target)
        if healthy.meter.spend(1 + len(exits) // 2):
            yield
    step = str(healthy.steps[max(done for _, done in states)])
    # A failure that can be driven round cuts nothing off.
    in_the_way = [name for name, onward in beyond.items() if not seen.issuperset(onward)]
    cause = f"step {step} is cut off from {query.at} by {FAILURE_OF}{named(in_the_way)}"
    return Unsatisfiable(cause, step, tuple(in_the_way))


def _out_of_reach(query: Query, healthy: Space) -> Work[Unsatisfiable]:
    """Follow every link, one level after another, to find the step that no repair brings within reach."""
    network, (level, start) = healthy.network, healthy.start(query.at)
    entries: defaultdict[int, list[int]] = defaultdict(list, {level.left: [start]})
    while entries:
        level = healthy.levels[max(entries)]
        stations = entries.pop(level.left)
        refused = yield from _spread(healthy, level.left, stations, entries, False)
    step = str(healthy.steps[-level.left])
    cause = f"step {step} cannot be reached from {query.at}, in the order given, by any link"
    # Only the stations behind which the step lies are worth naming.
    blocking = []
    for station in refused[: 8 * NAMED_FAILURES]:
        yield from _spread(healthy, level.left, [station], entries, True, stations)
        if entries:
            blocking.append(network.ids[station])
            entries.clear()
    if blocking:
        cause = (
            f"step {step} can be reached from {query.at} only by passing {named(blocking)}, where "
            "`through: false` lets a product in only for a step"
        )
    return Unsatisfiable(cause, step)


def _spread(
    space: Space,
    left: int,
    stations: list[int],
    entries: defaultdict[int, list[int]],
    through_all: bool,
    avoid: Iterable[int] = (),
) -> Work[list[int]]:
    """Add to `stations` all that they lead to in one level, and to `entries` where they lead out of it.

    Returns the stations that were not entered because they are not `through`.
    """
    network, level, refused = space.network, space.levels[left], []
    seen = {*stations, *avoid}
    for station in stations:
        for target, *_ in network.moves[station]:
            if target in seen:
                continue
            seen.add(target)
            if target in level.landing:
                entries[level.landing[target].left].append(target)
            elif through_all or network.stations[target].through:
                stations.append(target)
            else:
                refused.append(target)
        if space.meter.spend(1 + len(network.moves[station]) // 16):
            yield
    return refused


def named(names: Collection[str]) -> str:
    return ", ".join(list(names)[:NAMED_FAILURES]) + (", …" if len(names) > NAMED_FAILURES else "")


def _out_of_time(query: Query) -> Unsatisfiable:
    bounds = (
        "the guards and invariants"
        if query.deadline is None
        else f"the deadline of {query.deadline:g} s and the clocks' bounds"
    )
    repairs = (*sorted(query.failures.stations), *(f"{a}->{b}" for a, b in sorted(query.failures.links)))
    without = f" without {', '.join(repairs[:NAMED_FAILURES])}" if repairs else ""
    cause = f"no route from {query.at} to step {query.steps[-1]} can meet {bounds}{without}"
    return Unsatisfiable(cause, str(query.steps[-1]), repairs, timing=True)
