"""Where products can deadlock, and the test that keeps them from it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

import networkx as nx
from pydantic import BaseModel

from pta_mpc.model.layout import Layout


def find_zones(layout: Layout) -> dict[str, str]:
    """Map each station that can be part of a circular wait to its zone, named after its least id.

    A zone is a strongly connected part of the layout without its unlimited stations, since nobody ever
    waits for those. Between zones, waiting runs one way only, so it always ends.
    """
    finite = layout.total.copy()
    finite.remove_nodes_from([station.id for station in layout.stations if station.capacity == "unlimited"])
    zones: dict[str, str] = {}
    for part in nx.strongly_connected_components(finite):
        if len(part) > 1:
            zones.update(dict.fromkeys(sorted(part), min(part)))
    return zones


def claim_of(way: Iterable[str], zone: str, zones: Mapping[str, str]) -> tuple[str, ...]:
    """The stretch of `way` before it first leaves the zone."""
    return tuple(takewhile(lambda station: zones.get(station) == zone, way))


class Occupant(BaseModel):
    """A product in a zone. On a move it holds both ends, as the move may fail or be called off."""

    zone: str
    holds: tuple[str, ...]
    claim: tuple[str, ...]
    """The stations that it has yet to enter before it leaves the zone."""
    stalled: bool = False


def can_all_finish(occupants: Sequence[Occupant], slots: Mapping[str, float]) -> bool:
    """The banker's test on remaining routes, with parking.

    One at a time, a product either runs its whole claim while the others stand still, or runs ahead to
    a station with room for all who still need it. Neither ever hinders another product, so the order
    does not matter, and the first step of such a run leads to a state that passes the test again.
    That is why a state which passes cannot deadlock. O(n² · l) for n products with claims of length l.
    """
    holds = [occupant.holds for occupant in occupants]
    claims = [occupant.claim for occupant in occupants]
    held = Counter(station for stations in holds for station in stations)
    users: defaultdict[str, set[int]] = defaultdict(set)
    for index, claim in enumerate(claims):
        for station in (*holds[index], *claim):
            users[station].add(index)

    def advance(index: int) -> bool:
        own, claim = holds[index], claims[index]
        parking = None
        for position, station in enumerate(claim):
            if held[station] >= slots[station] and station not in own:
                break
            if len(users[station]) <= slots[station]:
                parking = position
        else:
            parking = len(claim)
        if parking is None:
            return False
        holds[index], claims[index] = claim[parking : parking + 1], claim[parking + 1 :]
        held.subtract(own)
        held.update(holds[index])
        for station in {*own, *claim[:parking]}.difference(claim[parking:]):
            users[station].discard(index)
        return True

    inside = list(range(len(occupants)))
    while inside:
        if not sum(advance(index) for index in inside):
            return False
        inside = [index for index in inside if holds[index]]
    return True
