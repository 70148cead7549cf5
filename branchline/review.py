"""What is valid in a layout or an order, but will disappoint."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pta_mpc.model.layout import AGE, Layout
from pta_mpc.model.reach import Onward, neighbours, reach, strong_parts
from pta_mpc.model.steps import Step, Steps, with_rework

if TYPE_CHECKING:
    from agents.gateways.config import GatewayFile
    from pta_mpc.model.order import WorkOrder

_MOST_NAMED = 6
_MOST_WORK = 2_000_000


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


def review_layout(layout: Layout, policies: Iterable[str] = ("pcm",)) -> list[Finding]:
    """`policies` are those that will plan on it."""
    findings = [
        finding for finding in (*_connections(layout), *_details(layout), *_process(layout)) if finding.items
    ]
    standby = sum(map(layout.is_standby, layout.links))
    if standby < 2 and any(map(_weighs_standby, policies)):
        remedy = (
            "use the policy `reliability`, which plans on the stations' `mtbf`"
            if any(station.mtbf for station in layout.stations)
            else "give stations an `mtbf` and use the policy `reliability`"
        )
        message = (
            f"the layout has {'only one standby link' if standby else 'no standby links'}, so κ is 1 on "
            f"every route and `pcm` equals `cost`; mark standby routes, or {remedy}"
        )
        findings.append(Finding("few-standby-links", message))
    return findings


def _weighs_standby(policy: str) -> bool:
    # Importing the policies imports the whole planner, which checking a layout does not need.
    if policy == "pcm":
        return True
    from pta_mpc.policies.registry import find_policy

    return find_policy(policy).uses_beta


def _connections(layout: Layout) -> Iterator[Finding]:
    if len(layout.stations) == 1:
        return
    backwards = [(target, source) for source, target in layout.link]
    linked = neighbours(layout.station, [*layout.link, *backwards])
    alone = {station for station, others in linked.items() if not others}
    place = {station: index for index, station in enumerate(layout.station)}
    main = max(strong_parts(linked), key=lambda part: (len(part), -min(map(place.__getitem__, part)))) - alone
    apart = linked.keys() - main - alone
    onward, back = (neighbours(filter(main.__contains__, place), links) for links in (layout.link, backwards))
    unentered, stuck = _off_the_flow(layout, onward, back), _off_the_flow(layout, back, onward)
    last = {recipe.steps[-1] for recipe in layout.recipes.values()}
    ends = {name for name in stuck if any(map(layout.station[name].offers, last))}
    for code, message, stations in (
        ("unreachable", "unreachable, with no link at all", alone),
        ("unreachable", "unreachable, with no link to the rest of the plant", apart),
        ("unreachable", "unreachable, unless a product starts there", unentered),
        ("dead-end", "dead ends, unless an order ends there", stuck - {layout.scrap} - ends),
    ):
        yield Finding(code, message, tuple(station for station in layout.station if station in stations))
    served = {operation for station in main - unentered for operation in layout.station[station].operations}
    unserved = tuple(sorted(layout.operations - served))
    yield Finding("operation-not-offered", "operations that no reachable station offers", unserved)


def _off_the_flow(layout: Layout, onward: Onward, back: Onward) -> set[str]:
    """The stations that products from the plant's entries never reach. Reversed, those with no way out.

    A layout does not name its entries. They are taken to be its stores that no link leads to, and
    the loop that most of it lies on; failing those, the one start with the most stations after it.
    """
    starts = [id_ for id_ in onward if not back[id_] and not layout.station[id_].standby]
    entries = [id_ for id_ in starts if layout.station[id_].slots > 1]
    loop = max(strong_parts(onward), key=len, default=set())
    if len(loop) > len(onward) / 2:
        has_exit = not all(onward.values())
        entries += [*loop, *(starts if len(starts) == 1 and has_exit else ())]
    if not entries and len(starts) * sum(map(len, onward.values())) <= _MOST_WORK:
        served = {id_: len(reach(onward, [id_])) for id_ in starts}
        most = max(served.values(), default=0)
        entries = [id_ for id_ in starts if served[id_] == most]
        if len(entries) > 1:
            return {id_ for id_ in starts if id_ not in entries or not layout.station[id_].operations}
    return onward.keys() - reach(onward, entries) if entries else set(starts)


def _details(layout: Layout) -> Iterator[Finding]:
    stations = layout.stations
    yield Finding(
        "stay-too-long",
        "stations whose duration passes their own invariant, so that no product can visit",
        tuple(s.id for s in stations if any(bound < s.duration for bound in s.invariant.values())),
    )
    yield Finding(
        "stay-too-long",
        "operations whose time passes their station's invariant",
        tuple(
            f"{name} at {s.id}"
            for s in stations
            for name, time in (s.operations.items() if isinstance(s.operations, dict) else ())
            if any(bound < (time or 0) for bound in s.invariant.values())
        ),
    )
    yield Finding(
        "operation-is-station",
        "operations named like another station, so that a step of that name can be done at either",
        tuple(dict.fromkeys(o for s in stations for o in s.operations if o != s.id and o in layout.station)),
    )
    yield Finding(
        "slots-never-used",
        "stations with more slots than one of their resources lets in",
        tuple(
            name
            for name, resources in layout.resources_at.items()
            if any(not each.shared and each.capacity < layout.station[name].slots for each in resources)
        ),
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


def _process(layout: Layout) -> Iterator[Finding]:
    yield Finding(
        "batch-of-one",
        "batch stations with a capacity of 1",
        tuple(each.id for each in layout.stations if each.batch and each.slots == 1),
    )
    yield Finding(
        "setup-type-missing",
        "recipes that a set-up table lacks, so that an order is rejected unless it gives another `type`",
        tuple(
            f"{name} at {station.id}"
            for station in layout.with_setup_table
            for name, recipe in layout.recipes.items()
            if isinstance(station.setup, dict)
            and name not in station.setup
            and any(station.offers(step) for _, step in with_rework(recipe.steps))
        ),
    )
    yield Finding(
        "no-scrap-station",
        "recipes with rework and no `scrap` station, so that a product out of tries stays where it is",
        tuple(
            name
            for name, recipe in layout.recipes.items()
            if layout.scrap is None and any(map(_can_scrap, _judged(recipe.steps)))
        ),
    )


def _judged(steps: Steps) -> list[Step]:
    return [step for _, step in with_rework(steps) if isinstance(step, Step) and step.verdicts]


def _can_scrap(step: Step) -> bool:
    return any(str(again) == step.do for listed in step.verdicts.values() for again in listed)


def review_gateways(layout: Layout, file: "GatewayFile") -> list[Finding]:
    """What the layout asks of a station, and its tags cannot carry."""
    tagged = [(layout.station[name], each.commands) for name, each in file.stations.items() if each.commands]
    judged = [step for recipe in layout.recipes.values() for step in _judged(recipe.steps)]
    findings = (
        Finding(
            "too-few-channels",
            "batch stations with fewer channels than slots, so that a full batch cannot start together",
            tuple(
                f"{station.id} ({channels} for {station.capacity})"
                for station, tags in tagged
                if station.batch and (channels := len(tags.channel_names) or 1) < station.slots
            ),
        ),
        Finding(
            "no-type-tag",
            "stations with a `setup` and no `type` tag, so that the PLC is not told of a change",
            tuple(station.id for station, tags in tagged if station.setup and not tags.type),
        ),
        Finding(
            "no-verdict-tag",
            "stations that do a step with `verdicts` and have no `verdict` tag, so that every product passes",
            tuple(
                station.id
                for station, tags in tagged
                if not tags.verdict and any(map(station.offers, judged))
            ),
        ),
    )
    return [finding for finding in findings if finding.items]


def review_orders(layout: Layout, orders: "Iterable[WorkOrder]") -> list[Finding]:
    """Orders that no route serves even in a healthy plant, clocks aside, or that a reject would hold."""
    alike: dict[tuple[str, Steps], list[str]] = {}
    for order in (each.resolved(layout) if each.recipe else each for each in orders):
        alike.setdefault((order.start, order.steps), []).append(order.id)
    findings, rejecting = [], [station for station in layout.stations if station.rejects]
    for (start, steps), ids in alike.items():
        if cause := _out_of_reach(layout, [start], steps, f"products from {start!r}"):
            findings.append(Finding("operation-not-offered", cause, tuple(ids)))
        for station in rejecting:
            own = list(filter(station.offers, steps))
            expected = any(isinstance(step, Step) and step.known_verdict("reject") for step in own)
            if own and station.is_work(station.operations_for(own)) and not expected:
                cause = f"{station.id!r} has `rejects`, and a reject would be held, as these orders list none"
                findings.append(Finding("verdict-unknown", cause, tuple(ids)))
    return findings


def _out_of_reach(layout: Layout, at: list[str], steps: Steps, who: str, rework: bool = False) -> str | None:
    """The first step that cannot be reached, on the way as ordered or after one verdict."""
    closed = {station.id for station in layout.stations if not station.through}
    for index, step in enumerate(steps):
        shut = closed.difference(at)
        ways = layout.onward | dict.fromkeys(shut, ()) if shut else layout.onward
        at = [s for s in reach(ways, at) if layout.station[s].offers(step)]
        if not at:
            detail = ", without passing a station that has `through: false`" if shut else ""
            return f"no station within reach offers step {str(step)!r} to {who}{detail}"
        if isinstance(step, Step) and not rework:
            for verdict, listed in step.verdicts.items():
                added = (
                    *(step if each == step.do else each for each in listed),
                    *steps[index + 1 : index + 2],
                )
                if cause := _out_of_reach(layout, at, added, f"products with the verdict {verdict!r}", True):
                    return cause
    return None
