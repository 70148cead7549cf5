"""Where slots share a set-up, the products that have a slot are worked on one type after another."""

from agents.forecast.progress import Progress
from pta_mpc.model.layout import Layout


def in_turn(layout: Layout, announced: list[Progress], types: dict[str, str], now: float) -> list[Progress]:
    """The same, but those whose work has yet to begin are `ready` after their turn.

    `types` is brought up to what each station will be set up for after the last turn.
    """
    ends: dict[str, float] = {}
    coming: list[tuple[float, int, str, float]] = []
    for index, each in enumerate(announced):
        station, type = layout.station[each.route[0]], each.order.type
        if not (station.shares_set_up and type and each.placed) or each.done:
            continue
        if not station.is_work(station.operations_for(each.steps)):
            continue
        if each.leaving or (each.wait and each.wait.kind == "setup"):
            stay = station.visit_time(each.steps)
            coming.append((each.ready - stay, index, type, stay))
        else:
            types[station.id], ends[station.id] = type, max(ends.get(station.id, now), each.ready)
    timed, starts = announced.copy(), dict[tuple[str, str], float]()
    for arrival, index, type, stay in sorted(coming):
        name = announced[index].route[0]
        if (name, type) not in starts:
            old, types[name] = types.get(name, type), type
            change = max(ends.get(name, now), arrival) + layout.station[name].setup_time(old, type)
            starts[name, type] = now if old == type else change
        ready = max(starts[name, type], arrival) + stay
        timed[index], ends[name] = announced[index]._replace(ready=ready), max(ends.get(name, now), ready)
    return timed
