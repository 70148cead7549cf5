"""What is valid in a layout or an order, but will disappoint."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import networkx as nx

from pta_mpc.layout import AGE, Layout
from pta_mpc.order import WorkOrder

_MOST_NAMED = 6


@dataclass(frozen=True)
class Finding:
    code: str
    message: str
    items: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.message}: {abridged(self.items)}" if self.items else self.message


def abridged(items: Sequence[str]) -> str:
    rest = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")


def review_layout(layout: Layout) -> list[Finding]:
    findings = [finding for finding in (*_connections(layout), *_details(layout)) if finding.items]
    standby = sum(map(layout.is_standby, layout.links))
    if standby < 2:
        message = (
            f"the layout has {'only one standby link' if standby else 'no standby links'}, so κ is 1 on "
            "every route and `pcm` equals `cost`; mark standby routes, or give stations an `mtbf` and use the "
            "policy `reliability`"
        )
        findings.append(Finding("few-standby-links", message))
    return findings


def _connections(layout: Layout) -> Iterator[Finding]:
    """The file does not say where products enter and leave, so both are inferred.

    In a plant that is mostly one loop, they must get on and off that loop. In any other, the
    main entries and exits are those with the most stations after or before them.
    """
    graph = layout.total
    if len(graph) == 1:
        return
    alone = set(nx.isolates(graph))
    main: set[str] = max(nx.weakly_connected_components(graph), key=len) - alone
    loop: set[str] = max(nx.strongly_connected_components(graph.subgraph(main)), key=len, default=set())
    entries = [
        id_ for id_ in graph if id_ in main and not graph.pred[id_] and not layout.station[id_].standby
    ]
    exits = [id_ for id_ in graph if id_ in main and not graph.succ[id_] and not layout.station[id_].standby]
    core = list(loop) if len(loop) > len(main) / 2 else []
    reverse = graph.reverse(copy=False)
    entered = _reach(graph, core + _principal(layout, graph, entries))
    left = _reach(
        reverse, core + _principal(layout, reverse, exits) + [s for s in exits if s == layout.scrap]
    )
    for code, message, stations in (
        ("unreachable", "unreachable, with no link at all", alone),
        ("unreachable", "unreachable, with no link to the rest of the plant", set(graph) - main - alone),
        ("unreachable", "unreachable, unless a product starts there", main - entered if entered else set()),
        ("dead-end", "dead ends, from which a product cannot go on", main - left if left else set()),
    ):
        yield Finding(code, message, tuple(station for station in graph if station in stations))
    cut_off = set(graph) - (entered & main if entered else main)
    served = {o for station in layout.stations if station.id not in cut_off for o in station.operations}
    unserved = tuple(sorted(layout.operations - served))
    yield Finding("operation-not-offered", "operations that no reachable station offers", unserved)


def _reach(graph: "nx.DiGraph[str]", starts: list[str]) -> set[str]:
    return {station for layer in nx.bfs_layers(graph, starts) for station in layer}


def _principal(layout: Layout, graph: "nx.DiGraph[str]", ends: list[str]) -> list[str]:
    """Of the stations where the flow starts or stops, those meant to: stores, or else the best placed."""
    stores = [end for end in ends if layout.station[end].slots > 1]
    if stores or len(ends) * len(layout.links) > 2_000_000:
        return stores or ends
    served = {end: len(nx.descendants(graph, end)) for end in ends}
    most = max(served.values(), default=0)
    return [end for end in ends if served[end] == most]


def _details(layout: Layout) -> Iterator[Finding]:
    stations = layout.stations
    yield Finding(
        "stay-too-long",
        "stations whose duration passes their own invariant, so that no product can visit",
        tuple(s.id for s in stations if any(bound < s.duration for bound in s.invariant.values())),
    )
    yield Finding(
        "operation-is-station",
        "operations named like another station, so that a step of that name can be done at either",
        tuple(dict.fromkeys(o for s in stations for o in s.operations if o != s.id and o in layout.station)),
    )
    bounded = {c for s in stations for c in s.invariant} | {c for link in layout.links for c in link.guard}
    reset = {clock for link in layout.links for clock in link.reset} | {AGE}
    yield Finding(
        "clock-unused",
        "clocks that no guard or invariant reads",
        tuple(clock for clock in layout.clocks if clock not in bounded),
    )
    yield Finding(
        "clock-never-reset", "clocks that no link resets, which equal `age`", tuple(sorted(bounded - reset))
    )


def review_orders(layout: Layout, orders: Iterable[WorkOrder]) -> list[Finding]:
    """Orders that no route serves even in a healthy plant, clocks aside."""
    alike: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for order in orders:
        alike.setdefault((order.start, order.steps), []).append(order.id)
    findings = []
    for (start, steps), ids in alike.items():
        at = [start]
        for step in steps:
            at = [s for s in _reach(layout.total, at) if layout.station[s].steps_done([step], 0)]
            if not at:
                message = f"no station within reach offers step {step!r} to products from {start!r}"
                findings.append(Finding("operation-not-offered", message, tuple(ids)))
                break
    return findings
