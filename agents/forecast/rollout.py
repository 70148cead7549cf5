"""A short simulation of the work in hand: every product follows its route, and every station its rule.

It knows slots, set-ups, the turns of types and repairs, and a product that is done keeps its slot until it
has the next one. It knows no permits or resources. Should old announcements make products wait in a circle,
one is let through.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from bus.journeys import Journey
from pta_mpc.model.layout import Layout

SAME_TIME = 1e-6
_SHUT = 1 << 40
"""Counted as taken at a station until it is repaired."""

_Waiter = tuple[int, float, float, int]


class Floor(NamedTuple):
    layout: Layout
    now: float
    slots: Mapping[str, float]
    opens: Mapping[str, float]
    """When the stations that take nobody at present will do so again."""
    types: Mapping[str, str]
    """What the stations that have set-ups are set up for."""
    by_type: frozenset[str]
    """The stations that serve that type first."""
    by_turns: frozenset[str]
    """The stations whose slots share a set-up, and so work on one type at a time."""


def play(floor: Floor, journeys: Sequence[Journey], first: int | None = None) -> list[float]:
    """When each journey ends. The one at `first` is given its next slot at once. O(log n) for each visit."""
    now, slots, types, by_type = floor.now, floor.slots, dict(floor.types), floor.by_type
    taken: defaultdict[str, int] = defaultdict(int)
    queues: defaultdict[str, list[_Waiter]] = defaultdict(list)
    events = [(journey.ready, index) for index, journey in enumerate(journeys)]
    holds, after = [each.holds for each in journeys], [each.after for each in journeys]
    ahead, ranks = [list(each.visits[::-1]) for each in journeys], [-each.priority for each in journeys]
    ends, left = [now] * len(journeys), len(journeys)
    # An event below 0 frees slots: those of a station that is repaired, or one that a move has cleared.
    freed = [(station, _SHUT) for station in floor.opens]
    for station in filter(None, holds):
        taken[station] += 1
    for index, (station, _) in enumerate(freed):
        taken[station] += _SHUT
        events.append((floor.opens[station], ~index))
    for station, time in filter(None, [journey.clears for journey in journeys]):
        taken[station] += 1
        events.append((time, ~len(freed)))
        freed.append((station, 1))
    # When the work of a station's latest turn begins, and when it ends.
    turns = dict.fromkeys(floor.by_turns, (now, now))
    for each in journeys if turns else ():
        if each.holds in turns:
            turns[each.holds] = now, max(turns[each.holds][1], each.ready)
    heapify(events)
    while left:
        touched, forced = [], not events
        if forced:
            touched.append(min(filter(queues.get, queues), key=lambda name: queues[name][0]))
        elif events[0][0] > now and first is None:
            now = events[0][0]
        while events and events[0][0] <= now + SAME_TIME:
            since, job = heappop(events)
            if job < 0:
                station, count = freed[~job]
                taken[station] -= count
                touched.append(station)
                continue
            if (delay := after[job]) is not None:
                if held := holds[job]:
                    taken[held] -= 1
                    touched.append(held)
                holds[job] = after[job] = None
                if delay:
                    heappush(events, (now + delay, job))
                    continue
            if ahead[job]:
                station, _, _, _, rank, _, _ = ahead[job][-1]
                waiter = (ranks[job], since if rank is None else rank, since, job)
                heappush(queues[station], (-_SHUT, 0, 0, job) if job == first else waiter)
                touched.append(station)
            else:
                ends[job], left = now, left - 1
        for station in touched:
            queue = queues[station]
            while queue and (taken[station] < slots[station] or forced or queue[0][3] == first):
                if station in by_type and queue[0][3] != first:
                    kind, top = types.get(station), queue[0][0]
                    same = (each for each in queue if each[0] == top and ahead[each[3]][-1].type == kind)
                    queue.remove(waiter := min(same, default=queue[0]))
                    heapify(queue)
                else:
                    waiter = heappop(queue)
                job, forced = waiter[3], False
                _, move, time, after[job], _, kind, _ = ahead[job].pop()
                if kind is not None:
                    old, types[station] = types.get(station), kind
                    wait = floor.layout.station[station].setup_time(old, kind)
                    if station in turns:
                        begins, end = turns[station]
                        begins = begins if old in (None, kind) else max(now + move, end) + wait
                        wait = max(0, begins - now - move)
                        turns[station] = begins, max(end, now + time + wait)
                    time += wait
                if (held := holds[job]) and move:
                    heappush(events, (now + move, ~len(freed)))
                    freed.append((held, 1))
                elif held:
                    taken[held] -= 1
                    touched.append(held)
                taken[station] += 1
                holds[job] = station
                heappush(events, (now + time, job))
        first = None
    return ends
