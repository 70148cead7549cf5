"""How stations and resources spent a run, and which station limited it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from operator import attrgetter

from pydantic import BaseModel

from plant_sim.figures.spans import NEVER, Span, Times, Window, merged, times_out, total
from plant_sim.visits import Outage, Visit
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

_SPANS = (
    ("started", "ended"),
    ("setup_started", "setup_ended"),
    ("ended", "left"),
    ("approached", "entered"),
    ("left", "gone"),
    ("entered", "left"),
)


class Shares(BaseModel):
    """The shares of the run, which sum to 1. They are the mean over a station's slots.

    An unlimited station counts as one slot, in the first of these states that any product in it is in.
    """

    working: float = 0
    setup: float = 0
    blocked: float = 0
    """Done, and unable to pass the product on."""
    starved: float = 1
    """Empty, or a product is moving in or out, or waits for its work to start."""
    down: float = 0
    """Failed, or empty during maintenance."""


class Load(BaseModel):
    """What the bottleneck is chosen by."""

    busy: float = 0
    """The share of the time that the station was in use in which it worked, was set up or changed products.

    A slot whose product waits for the work on another type to end is busy too.
    An outage that lasts to the end counts as busy if products wait for the repair, and otherwise as idle.
    """
    changing: float = 0
    """The share of the run in which products moved in or out. It is part of `starved`."""
    other_type: float = 0
    """The share in which products waited for the work on another type to end. It is part of `starved`."""
    visits: int = 0
    wait: float = 0
    """The mean seconds for which a product stood here and was not worked on."""
    outages: int = 0
    downtime: float = 0
    """The sum of the outages, in seconds."""


def station_figures(
    layout: Layout, visits: Iterable[Visit], outages: Sequence[Outage], window: Window, awaited: set[str]
) -> tuple[dict[str, Shares], dict[str, Load]]:
    """Every station's shares, and the load of those that were visited or out of use.

    `awaited` are those whose repair products wait for at the end.
    """
    at: defaultdict[str, list[Visit]] = defaultdict(list)
    for visit in visits:
        if (visit.gone is None or visit.gone >= window.start) and visit.approached <= window.end:
            at[visit.station].append(visit)
    failed, out = times_out(outages, window, "failure"), times_out(outages, window)
    lasting = times_out((outage for outage in outages if outage.end is None), window)
    shares, loads = {}, {}
    for name, station in layout.station.items():
        if window.length and (name in at or name in out):
            times = (each.get(name, NEVER) for each in (failed, out, lasting))
            shares[name], loads[name] = _figures(station, at[name], window, name in awaited, *times)
        else:
            shares[name] = Shares()
    return shares, loads


def _figures(
    station: Station,
    visits: list[Visit],
    window: Window,
    awaited: bool,
    failed: Times,
    out: Times,
    lasting: Times,
) -> tuple[Shares, Load]:
    work, setup, blocked, moves_in, moves_out, stays = (
        window.clip(map(attrgetter(*ends), visits)) for ends in _SPANS
    )
    turns = window.clip(
        (visit.entered, visit.started if visit.setup_started is None else visit.setup_started)
        for visit in (visits if station.shares_set_up else ())
    )
    unlimited = station.capacity == "unlimited"
    whole = window.length * (1 if unlimited else station.slots)
    # Each state's share is what it adds to those before it, so that an unlimited station counts none twice.
    parts: list[float] = []
    so_far: list[Span] = []
    for spans in (work, setup, blocked, moves_in + moves_out, turns):
        so_far = merged(so_far + spans) if unlimited else so_far + spans
        parts.append(max(0, failed.outside(so_far) / whole - sum(parts)))
    drained = (failed.outside(so_far) - out.outside(so_far)) / whole if out.spans else 0
    # An operator can put more products into a station than it has slots.
    down = min(1, max(0, out.length / window.length - drained))
    if (excess := sum(parts)) > 1 - down + 1e-9:
        parts = [part * (1 - down) / excess for part in parts]
    working, setting_up, held_up, changing, other_type = parts
    starved = max(0, 1 - working - setting_up - held_up - down)
    unrepaired = lasting.length / window.length
    in_use = min(1, 1 - down + unrepaired)
    stood = total(stays) - failed.outside(work)
    taken = working + setting_up + changing + other_type + awaited * unrepaired
    load = Load(
        busy=min(1, taken / in_use) if in_use > 0 else 0,
        changing=changing,
        other_type=other_type,
        visits=len(visits),
        wait=max(0, stood) / len(visits) if visits else 0,
        outages=len(out.spans),
        downtime=out.length,
    )
    return Shares(working=working, setup=setting_up, blocked=held_up, starved=starved, down=down), load


def ranked(layout: Layout, loads: Mapping[str, Load]) -> list[str]:
    """The stations that can limit the flow, the bottleneck first. Of two equals a machine comes first."""
    limited = [name for name in loads if loads[name].busy and layout.station[name].capacity != "unlimited"]
    return sorted(
        limited, key=lambda name: (-round(loads[name].busy, 6), not layout.station[name].operations)
    )


def resource_shares(layout: Layout, journeys: Iterable[Sequence[Visit]], window: Window) -> dict[str, float]:
    """The share of each resource's capacity that was held; if it is shared, that of the run."""
    held: dict[str, list[Span]] = {name: [] for name in layout.resource}
    for journey in journeys if held else ():
        own: defaultdict[str, list[tuple[float | None, float | None]]] = defaultdict(list)
        for visit in journey:
            for resource in layout.resources_at.get(visit.station, ()):
                own[resource.id].append((visit.approached, visit.gone))
        for before, after in pairwise(journey):
            for resource in layout.resources_on.get((before.station, after.station), ()):
                own[resource.id].append((after.approached, after.entered))
        for name, spans in own.items():
            held[name] += merged(window.clip(spans))
    seconds = {
        name: total(merged(held[name])) if each.shared else total(held[name]) / each.capacity
        for name, each in layout.resource.items()
    }
    return {name: min(1, each / window.length) if window.length else 0 for name, each in seconds.items()}
