"""An order of all steps in a zone, found from nothing.

It is needed where an itinerary cannot be fitted in with all others as they are: for a new route on a
loop that is nearly full, and after the layout has changed. The rule is tried out on a copy of the zone.
A product runs to its end if the way is clear, or ahead to a place with room for all who still need it,
as neither hinders anybody. When none can, each takes one step, unless that closes a circle of waiting.
The rule may miss an order that exists, but one that it finds is sound, since it has been played through.

`follow` keeps to an order that is given, and lets a step go out of turn only when nothing else can.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from heapq import heapify, heappop, heappush

from agents.traffic.itinerary import Itinerary
from agents.traffic.places import BatchPlace, Place, Use

MAX_TRIES = 60_000
"""Steps that are tried before the rule gives up."""


class Sequencing:
    def __init__(self, itineraries: Sequence[Itinerary], max_tries: float = MAX_TRIES) -> None:
        self.tries = 0
        self._max_tries = max_tries
        self._of = {each.product: each for each in itineraries}
        self._next = {each: each.done for each in itineraries}
        self._times = {each: list(each.times) for each in itineraries}
        self._clock = 0
        self._holders: defaultdict[Place, list[Use]] = defaultdict(list)
        self._needs: defaultdict[Place, Counter[str]] = defaultdict(Counter)
        self._to_come: Counter[str] = Counter()
        """By batch: how many have yet to enter."""
        for each in itineraries:
            for use in each.works.values():
                if use.first >= each.done and isinstance(use.place, BatchPlace):
                    self._to_come[use.group] += 1
            for use in each.uses:
                if use.last >= each.done:
                    self._needs[use.place][use.product] += 1
                    if use.first < each.done:
                        self._holders[use.place].append(use)
        for place, holders in self._holders.items():
            holders.sort(key=lambda use: self._of[use.product].ranks.get(place.name, 0))

    def run(self) -> dict[Itinerary, list[int]] | None:
        """Times that give only the order, or None."""
        while self._next and self.tries < self._max_tries:
            if not sum(map(self._run_ahead, list(self._next))) and not self._step_all():
                return None
        return None if self._next else self._times

    def follow(self, order: Mapping[Itinerary, Sequence[int]]) -> dict[Itinerary, list[int]] | None:
        """As `run`. `order` has a time for each step."""

        def turn(itinerary: Itinerary) -> tuple[int, str]:
            return order[itinerary][self._next[itinerary]], itinerary.product

        queues: defaultdict[Place, list[Use]] = defaultdict(list)
        coming = (use for each in self._next for use in each.uses if use.first >= each.done)
        for use in sorted(
            coming, key=lambda use: (order[self._of[use.product]][use.first], use.product, use.first)
        ):
            queues[use.place].append(use)
        ready = list(map(turn, self._next))
        heapify(ready)
        behind: defaultdict[Place, dict[Itinerary, None]] = defaultdict(dict)
        waits_at: dict[Itinerary, Place] = {}
        while self._next and self.tries < self._max_tries:
            if ready:
                itinerary: Itinerary | None = self._of[heappop(ready)[1]]
                assert itinerary
                step = self._next[itinerary]
                early = (use.place for use in itinerary.takes[step] if queues[use.place][0] is not use)
                if place := self._obstacle(itinerary, step) or next(early, None):
                    behind[place][itinerary], waits_at[itinerary] = None, place
                    continue
                self._do(itinerary, step)
            elif itinerary := next(filter(self._try_step, sorted(self._next, key=turn)), None):
                step = self._next[itinerary]
                del behind[waits_at[itinerary]][itinerary]
            else:
                return None
            self._keep(itinerary, step + 1)
            for use in itinerary.takes[step]:
                queues[use.place].remove(use)
            woken = [itinerary] if itinerary in self._next else []
            for use in (*itinerary.takes[step], *itinerary.frees[step]):
                woken += behind.pop(use.place, ())
            for each in woken:
                heappush(ready, turn(each))
        return None if self._next else self._times

    def _try_step(self, itinerary: Itinerary) -> bool:
        """Do its next step, if that has room and closes no circle."""
        step = self._next[itinerary]
        if self._obstacle(itinerary, step):
            return False
        self._do(itinerary, step)
        if step + 1 < len(itinerary.path) and self._closes_circle(itinerary, step + 1):
            self._undo(itinerary, step)
            return False
        return True

    def _obstacle(self, itinerary: Itinerary, step: int) -> Place | None:
        self.tries += 1
        for use in itinerary.takes[step]:
            if not use.place.has_room(use, self._holders[use.place]):
                return use.place
        for use in itinerary.frees[step]:
            if use.place.fifo and not itinerary.routeless and self._holders[use.place][0] is not use:
                return use.place
            if self._to_come and self._to_come[use.group]:
                return use.place
        return None

    def _do(self, itinerary: Itinerary, step: int) -> None:
        for use in itinerary.takes[step]:
            self._holders[use.place].append(use)
            if use.group in self._to_come:
                self._to_come[use.group] -= 1
        for use in itinerary.frees[step]:
            self._holders[use.place].remove(use)

    def _undo(self, itinerary: Itinerary, step: int) -> None:
        for use in itinerary.frees[step]:
            self._holders[use.place].insert(0, use)
        for use in itinerary.takes[step]:
            self._holders[use.place].remove(use)
            if use.group in self._to_come:
                self._to_come[use.group] += 1

    def _keep(self, itinerary: Itinerary, until: int) -> None:
        for step in range(self._next[itinerary], until):
            self._clock = self._times[itinerary][step] = self._clock + 1
            for use in itinerary.frees[step]:
                needs = self._needs[use.place]
                needs[use.product] -= 1
                if not needs[use.product]:
                    del needs[use.product]
        self._next[itinerary] = until
        if until == len(itinerary.path):
            del self._next[itinerary]

    def _run_ahead(self, itinerary: Itinerary) -> bool:
        first = step = parked = self._next[itinerary]
        taken: set[Use] = set()
        while step < len(itinerary.path) and self._obstacle(itinerary, step) is None:
            self._do(itinerary, step)
            taken = taken.union(itinerary.takes[step]).difference(itinerary.frees[step])
            step += 1
            if all(len(self._needs[use.place]) <= use.place.capacity and not use.place.fifo for use in taken):
                parked = step
        for back in reversed(range(parked, step)):
            self._undo(itinerary, back)
        self._keep(itinerary, parked)
        return parked > first

    def _step_all(self) -> bool:
        """One step for each that can take one, the least remaining first, and then those behind it."""
        turn = deque(sorted(self._next, key=lambda each: len(each.path) - self._next[each]))
        behind: defaultdict[Place, list[Itinerary]] = defaultdict(list)
        before = self._clock
        while turn and self.tries < self._max_tries:
            itinerary = turn.popleft()
            step = self._next[itinerary]
            if place := self._obstacle(itinerary, step):
                behind[place].append(itinerary)
                continue
            if not self._try_step(itinerary):
                continue
            self._keep(itinerary, step + 1)
            for use in itinerary.frees[step]:
                turn.extendleft(behind.pop(use.place, ()))
        return self._clock > before

    def _closes_circle(self, mover: Itinerary, step: int) -> bool:
        waiting, seen = [mover], {mover.product}
        for itinerary in waiting:
            place = self._obstacle(itinerary, step if itinerary is mover else self._next[itinerary])
            if place is None:
                return False
            holders = self._holders[place]
            if self._to_come and any(self._to_come[use.group] for use in holders):
                return False
            for use in holders[:1] if place.fifo else holders:
                if use.product not in seen:
                    seen.add(use.product)
                    waiting.append(self._of[use.product])
        return True
