"""Advice for a plant's designer: its weak points, and the new standby conveyor that would help most."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from statistics import fmean
from typing import Any

from pydantic import BaseModel

from branchline.drawing.placement import typical_link
from branchline.files.models import as_layout
from branchline.files.text import StrPath
from branchline.planning import make_query
from branchline.studies.conveyors import (
    Ends,
    SkipRule,
    length,
    most_promising,
    nearby_pairs,
    with_conveyor,
    with_parts,
)
from branchline.studies.weak_points import Stretch, committed_stretches, single_points
from pta_mpc.model.errors import InputError, LayoutError, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Step
from pta_mpc.planner import Planner
from pta_mpc.policies.reliability.stranding import TooLarge, exact_stranding
from pta_mpc.query import Query, finish

SHOWN = 5
FINALISTS = 15
MAX_TRIED = 500
MAX_FOR_ALL_SOURCES = 200
"""Stations. In a larger plant, only conveyors out of a planned route are considered."""
MAX_WORK = 400_000
"""Candidates × stations × the steps of all orders."""
MAX_EXACT_WORK = 12_000
"""The same product. Above it, only the finalists by the estimate are rated exactly."""
DEFAULT_REACH = 2.5
"""Times the median length of a link."""
ASSUMED_MTBF = 1000
"""Times the mean duration of a station."""
STRANDING_PRICE = 1e9
"""So high that `reliability` minds nothing else."""


class Conveyor(BaseModel):
    source: str
    target: str
    length: float | None
    stranded: float
    """With this conveyor."""
    route: tuple[str, ...]
    """The plan for the most frequent order, with it."""


class Advice(BaseModel):
    """A plant's weak points, and the new standby conveyors that would help most."""

    version: int = 1
    policy: str
    """The one that the figures are for."""
    stranding_price: float | None
    stranded: float
    """The probability for one product, as the plant is, if failures are for good."""
    exact: bool
    """Whether the probabilities are exact, or estimates."""
    route: tuple[str, ...]
    single_points: list[str]
    stretches: list[Stretch]
    conveyors: list[Conveyor]
    """Those that help, best first."""
    allowed: int
    tried: int
    skipping: list[str]
    """Listed candidates that would skip an operation."""
    max_length: float | None
    assumed_mtbf: float | None
    """For every station, where the layout gives none at all."""

    def rows(self) -> list[dict[str, Any]]:
        """A plain row for each conveyor that would help, best first."""
        return [conveyor.model_dump(mode="json") for conveyor in self.conveyors]


def advise(
    layout: Layout | StrPath,
    orders: Iterable[tuple[str, Sequence[str | Step]]] = (),
    *,
    policy: str = "pcm",
    beta: float = 1,
    stranding_price: float | None = None,
    candidates: Iterable[tuple[str, str]] | None = None,
    max_length: float | None = None,
) -> Advice:
    """Find a plant's weak points, and the new standby conveyors that would strand the fewest products.

    `orders` are (start, steps), once for each product; by default from the one entry to the one exit.

    A new conveyor may join the `candidates`, or else stations within `max_length` of each other.
    A plant that is large or has cycles or clocks is rated for `reliability`, whatever `policy` says.
    Without a `stranding_price`, that policy minds nothing but stranding.
    Raises `Unsatisfiable` if an order has no route.
    """
    layout = as_layout(layout)
    price = STRANDING_PRICE if stranding_price is None else stranding_price
    queries = Counter(
        make_query(layout, start, steps, (), policy, None, beta=beta, stranding_price=price)
        for start, steps in list(orders) or [default_order(layout)]
    )
    weights = dict(queries.most_common())
    layout, assumed = _with_mtbf(layout)
    planner = Planner(layout)
    policies: set[str] = {policy, "reliability"}
    routes = [
        finish(planner.search(query._replace(policy=each))).route
        for query in weights
        for each in sorted(policies)
    ]
    if candidates is None:
        max_length = _default_reach(layout) if max_length is None else max_length
        planned = dict.fromkeys(name for route in routes for name in route if name in layout.original)
        others = (
            [name for name in layout.original if name not in planned]
            if len(layout.stations) <= MAX_FOR_ALL_SOURCES
            else []
        )
        pairs = [*nearby_pairs(layout, planned, max_length), *nearby_pairs(layout, others, max_length)]
    else:
        pairs = [
            ends
            for ends in _checked(layout, candidates)
            if max_length is None or (length(layout, ends) or 0) <= max_length
        ]
    rules = [SkipRule(layout, query) for query in weights]
    verdicts = {ends: any(rule.skips(*ends) for rule in rules) for ends in pairs}
    allowed = [ends for ends in pairs if not verdicts[ends]]
    affordable = max(FINALISTS, min(MAX_TRIED, MAX_WORK // _size(layout, weights)))
    tried = most_promising(layout, allowed, routes, affordable)
    before, after, exact = _rate(layout, tried, weights)
    commonest = next(iter(weights))._replace(policy=policy if exact else "reliability")
    helpful = sorted(
        (ends for ends in after if after[ends] < before * (1 - 1e-6)), key=lambda e: round(after[e], 12)
    )
    stretches = {each.stations: each for query in weights for each in committed_stretches(planner, query)}
    return Advice(
        policy=commonest.policy,
        stranding_price=stranding_price,
        stranded=before,
        exact=exact,
        route=finish(planner.search(commonest)).route,
        single_points=list(
            dict.fromkeys(name for query in weights for name in single_points(planner, query))
        ),
        stretches=sorted(stretches.values(), key=lambda each: (-len(each.stations), -each.seconds))[:SHOWN],
        conveyors=[
            Conveyor(
                source=ends[0],
                target=ends[1],
                length=length(layout, ends),
                stranded=after[ends],
                route=finish(Planner(with_conveyor(layout, ends)).search(commonest)).route,
            )
            for ends in helpful[:SHOWN]
        ],
        allowed=len(allowed),
        tried=len(tried),
        skipping=[] if candidates is None else ["->".join(ends) for ends in pairs if verdicts[ends]],
        max_length=max_length,
        assumed_mtbf=assumed,
    )


def default_order(layout: Layout) -> tuple[str, Sequence[str]]:
    graph = layout.total
    entries = [name for name in graph if graph.succ[name] and not graph.pred[name]]
    exits = [name for name in graph if graph.pred[name] and not graph.succ[name] and name != layout.scrap]
    if len(entries) != 1 or len(exits) != 1:
        raise InputError("the layout has no single entry and exit; give --from and --order, or a scenario")
    return entries[0], exits


def _size(layout: Layout, orders: Iterable[Query]) -> int:
    return len(layout.stations) * sum(len(order.steps) for order in orders)


def _with_mtbf(layout: Layout) -> tuple[Layout, float | None]:
    if any(station.mtbf for station in layout.stations):
        return layout, None
    mtbf = ASSUMED_MTBF * (sum(each.duration for each in layout.stations) / len(layout.stations) or 1)
    stations = tuple(each.model_copy(update={"mtbf": mtbf}) for each in layout.stations)
    return with_parts(layout, stations, layout.links), mtbf


def _default_reach(layout: Layout) -> float | None:
    placed = {each.id: each.position for each in layout.stations if each.position}
    return DEFAULT_REACH * typical_link(layout, placed) if len(placed) == len(layout.stations) else None


def _checked(layout: Layout, candidates: Iterable[Ends]) -> list[Ends]:
    pairs = list(dict.fromkeys((source, target) for source, target in candidates))
    for ends in pairs:
        if stranger := next((end for end in ends if end not in layout.station), None):
            raise LayoutError(f"candidate {'->'.join(ends)}: {unknown('station', stranger, layout.station)}")
        if ends in layout.link or ends[0] == ends[1]:
            raise LayoutError(f"candidate {'->'.join(ends)} is no new link")
    return pairs


def _rate(
    layout: Layout, tried: list[Ends], weights: Mapping[Query, int]
) -> tuple[float, dict[Ends, float], bool]:
    """Stranding as it is, and with each conveyor: exact where that can be had for all that are compared."""

    @cache
    def stranded(ends: Ends | None, share: Callable[[Planner, Query], float]) -> float:
        planner = Planner(with_conveyor(layout, ends) if ends else layout)
        return fmean([share(planner, query) for query in weights], list(weights.values()))

    few = len(tried) * _size(layout, weights) <= MAX_EXACT_WORK
    finalists = tried if few else sorted(tried, key=lambda ends: stranded(ends, _estimate))[:FINALISTS]
    with suppress(TooLarge):
        if not layout.has_time_bounds:
            before = stranded(None, exact_stranding)
            return before, {ends: stranded(ends, exact_stranding) for ends in finalists}, True
    return stranded(None, _estimate), {ends: stranded(ends, _estimate) for ends in tried}, False


def _estimate(planner: Planner, query: Query) -> float:
    return 1 - (finish(planner.search(query._replace(policy="reliability"))).chance or 0)
