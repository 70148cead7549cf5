"""A zone's timetable: the order in which products take each place, and why nothing can deadlock.

Every product in the zone has a time for each of its remaining steps. The timetable is *sound* if the
steps can be done one by one in the order of those times: each finds room at its places, and nobody
overtakes on a belt. Only that order is binding. The times themselves are estimates, which serve to fit
a new itinerary into the gaps that the others leave.

A step is permitted when it is the next in the queue of every place that it takes, and there is room.

1. A sound timetable cannot deadlock. Once the moves under way have ended, its earliest step is first in
   all its queues and has room, so it is permitted. Products move in step, each into the place that the
   one ahead has just left.
2. A permit keeps it sound. No other step was to take the same places earlier, and freeing the old ones
   sooner hinders nobody. So the step can be moved to the front of the order.
3. Time does not matter. Only the head of a queue can take a place, so a step that could be permitted
   stays so, however late anyone is.
4. A failed or withdrawn move keeps it sound. During a move a product holds both ends, so its step can be
   put back at the front of the order, where there is room for it.
5. A new or changed itinerary keeps it sound. It is booked only at times when its places have room, with
   all others as they are. Otherwise it is refused, and the product keeps the one that it has.
6. Removing a product, and `retime`, which changes times but no queue, keep it sound.
7. A batch is a group that has its station to itself, and all of it enter before any of it leaves. So its
   start waits only for steps that come earlier in the order than those that wait for the start.
8. Batches, verdicts and dispatch rules change the order only to one that has been played through, in
   `reordering`. `verdicts` says why there is one after every verdict.

So when all failures are repaired, every product inside can finish along its booked way. None is put off
for ever: after `PATIENCE` times, nobody is booked ahead of it any more.

A permit costs O(1). Fitting an itinerary costs O(log n) for each of its steps and for each booking that
it has to pass. `retime` costs O(n log n) for n steps in all.
"""

from collections import defaultdict
from collections.abc import Callable

from agents.traffic.itinerary import Itinerary
from agents.traffic.places import HELD, MOMENT, SPACING, BatchPlace, Machine, Place, Places, Use, ticks
from agents.waiting_line import PATIENCE
from pta_mpc.query import Failures

FAR = ticks(1e8)
"""How far ahead a step is put that waits for a repair or an operator."""


def is_far(time: int, now: int) -> bool:
    return time - now > FAR // 2


class Timetable:
    def __init__(self, places: Places) -> None:
        self.places = places
        self.itineraries: dict[str, Itinerary] = {}
        self.touched: dict[Place, None] = {}
        """The places whose next user may have become able to go."""
        self.work = 0
        """Steps fitted or retimed so far."""
        self._rank = 0

    def may_go(self, itinerary: Itinerary) -> bool:
        return self.has_room(itinerary) and all(
            use.place.queue[0] is use for use in itinerary.takes[itinerary.done]
        )

    def has_room(self, itinerary: Itinerary) -> bool:
        """Whether only the order keeps it from its next step."""
        step = itinerary.done
        for use in itinerary.takes[step]:
            if not use.place.has_room(use):
                return False
        return all(use.place.holders[0] is use for use in itinerary.frees[step] if use.place.fifo)

    def in_the_way(self, itinerary: Itinerary) -> Use | None:
        """The use that its next step is waiting for."""
        for use in itinerary.frees[itinerary.done]:
            if use.place.fifo and use.place.holders[0] is not use:
                return use.place.holders[use.place.holders.index(use) - 1]
        for use in itinerary.takes[itinerary.done]:
            if not use.place.has_room(use):
                return use.place.holders[0]
            if use.place.queue[0] is not use:
                return use.place.queue[0]
        return None

    def begin_step(self, itinerary: Itinerary, now: int) -> None:
        for use in itinerary.takes[itinerary.done]:
            place = use.place
            place.queue.remove(use)
            place.holders.append(use)
            place.promised = None if place.promised is use else place.promised
            if use.work and isinstance(place, Machine):
                use.work.arrived, use.work.set_up = now + use.work.lead, place.set_up(use, use.start)
                place.type = use.work.type or place.type
            use.start = HELD
            self._rank = itinerary.ranks[place.name] = self.next_rank(now)
            self.touched[place] = None
        itinerary.due, itinerary.put_off = now + itinerary.moves[itinerary.done], 0
        itinerary.done, itinerary.moving = itinerary.done + 1, True

    def end_step(self, itinerary: Itinerary, now: int) -> None:
        step = itinerary.done - 1
        for use in itinerary.frees[step]:
            use.place.holders.remove(use)
            itinerary.ranks.pop(use.place.name, None)
            self.touched[use.place] = None
        itinerary.moving, itinerary.due = False, now + itinerary.spans[step] - itinerary.moves[step]
        if itinerary.works and (at := itinerary.works.get(step)) and at.work:
            at.work.arrived = now
            itinerary.due += at.work.set_up

    def take_back_step(self, itinerary: Itinerary, now: int) -> None:
        itinerary.done, itinerary.moving, itinerary.due = itinerary.done - 1, False, now
        itinerary.times[itinerary.done] = 0
        itinerary.set_times(itinerary.times)
        for use in itinerary.takes[itinerary.done]:
            use.place.holders.remove(use)
            use.place.enqueue(use)

    def book_fitted(self, itinerary: Itinerary, times: list[int]) -> None:
        """As `book`, with times from `fit`. Each step leaves room for others to be put just before it."""
        for use in itinerary.works.values():
            if isinstance(use.place, BatchPlace) and use.first >= itinerary.done:
                others = use.place.joins(use, times[use.first])
                use.group = others[0].group if others else self.places.new_batch()
        for step in range(itinerary.done, len(times)):
            end, room = times[step] + itinerary.moves[step], 2.0 * SPACING
            for use in itinerary.frees[step]:
                room = 0 if use.place.fifo else min(room, use.place.next_start(use.product, end) - end)
            times[step] += int(room) // 2
        self.book(itinerary, times)

    def book(self, itinerary: Itinerary, times: list[int]) -> None:
        """Enter an itinerary in place of the product's earlier one, which may be the same."""
        before = self.itineraries.get(itinerary.product)
        if before:
            self._dequeue(before)
        itinerary.set_times(times)
        for use in itinerary.uses:
            if use.first >= itinerary.done:
                use.place.enqueue(use)
                self.touched[use.place] = None
            elif before is not itinerary:
                holders = use.place.holders
                index = next((n for n, old in enumerate(holders) if old.product == use.product), len(holders))
                holders[index : index + 1] = [use]
                self._rank = max(self._rank, itinerary.ranks.setdefault(use.place.name, self._rank + 1))
        self.itineraries[itinerary.product] = itinerary

    def next_rank(self, now: int) -> int:
        """For a product that comes after all who hold a place so far."""
        return max(now, self._rank + 1)

    def sort_holders(self) -> None:
        """On a belt, put them in the order in which they came."""
        for place in {use.place for each in self.itineraries.values() for use in each.uses if use.place.fifo}:
            ranks = {use: self.itineraries[use.product].ranks[place.name] for use in place.holders}
            place.holders.sort(key=ranks.__getitem__)
            self._rank = max((self._rank, *ranks.values()))

    def remove(self, product: str) -> None:
        if itinerary := self.itineraries.pop(product, None):
            self._dequeue(itinerary)
            for use in itinerary.uses:
                if use.first < itinerary.done <= use.last + itinerary.moving:
                    use.place.holders.remove(use)
                    self.touched[use.place] = None
                    if isinstance(use.place, BatchPlace):
                        use.place.last_batch = use.group

    def fit(self, itinerary: Itinerary, start: int, failures: Failures) -> list[int] | None:
        """The earliest times at which it hinders nobody. None if it cannot leave its place soon enough."""
        step = done = itinerary.done
        moves, spans, frees, works = itinerary.moves, itinerary.spans, itinerary.frees, itinerary.works
        times = [*itinerary.times[:done], *[start] * (len(moves) - done)]
        if (closed := itinerary.first_closed(failures)) is not None:
            times[closed] = start + FAR
        while step < len(times):
            self.work += 1
            if step > done and times[step] < (ready := times[step - 1] // MOMENT * MOMENT + spans[step - 1]):
                times[step] = ready
            if works and step > done and (at := works.get(step - 1)):
                assert at.work and isinstance(at.place, Machine)
                arrives = times[step - 1] // MOMENT * MOMENT + moves[step - 1]
                begins = at.place.begins(at, times[at.first] if at.first >= done else HELD, arrives)
                times[step] = max(times[step], begins + at.work.stay)
            for use in frees[step]:
                place, begins = use.place, times[use.first] if use.first >= done else HELD
                if place.fifo and times[step] < (exit := place.earliest_exit(use, begins)):
                    times[step] = exit
                    break
                # Every time is a lower bound, so a clash can only be resolved by coming later.
                if (later := place.later_start(use, begins, times[step] + moves[step])) is not None:
                    if begins == HELD:
                        return None
                    step, times[use.first] = use.first, later
                    break
            else:
                step += 1
        return times

    def wait_outside(self, itinerary: Itinerary, times: list[int], failures: Failures) -> None:
        """Start as late as still gives the same end, so that waiting is done where it hinders nobody.

        A buffer is such a place, so the arrival at the first one is kept. So is the arrival before a failure.
        """
        stations, path = self.places.layout.station, itinerary.claim
        kept = next((step for step, name in enumerate(path) if stations[name].slots > 1), len(path))
        kept = min((kept, *(use.first for use in itinerary.works.values() if use.place.by_direction)))
        closed = itinerary.first_closed(failures)
        for step in reversed(range(kept if closed is None else min(kept, closed - 1))):
            latest: float = times[step + 1] - itinerary.spans[step]
            if (at := itinerary.works.get(step)) and isinstance(at.place, Machine):
                latest -= at.place.set_up(at, times[at.first])
            move = itinerary.moves[step]
            for use in itinerary.frees[step]:
                latest = min(latest, use.place.next_start(use.product, times[step] + move) - move - 1)
            times[step] = max(times[step], int(latest) // MOMENT * MOMENT)

    def retime(self, now: int, ends: Callable[[Itinerary], int], failures: Failures) -> None:
        """Give every step its earliest time in the same order. `ends` is that of what is under way."""
        shared, work, free = _SharedPlaces(), _WorkTimes(), dict[Place, int]()
        steps: list[tuple[int, str, int, Itinerary, list[int]]] = []
        fresh: dict[Itinerary, list[int]] = {}
        for product, itinerary in self.itineraries.items():
            done, times = itinerary.done, itinerary.times
            new = fresh[itinerary] = [*times[:done], *[now] * (len(times) - done)]
            steps += [(times[step], product, step, itinerary, new) for step in range(done, len(times))]
            if (closed := itinerary.first_closed(failures)) is not None:
                new[closed] = now + FAR
            ready = ends(itinerary)
            if itinerary.moving:
                for use in itinerary.frees[done - 1]:
                    use.leaves = use.end = ready
                    free[use.place] = max(ready, free.get(use.place, 0))
                    shared.leave(use, ready)
                ready += itinerary.spans[done - 1] - itinerary.moves[done - 1]
            new[done] = max(new[done], ready)
        # No two steps agree in time, product and number, so nothing else is compared.
        steps.sort()
        for _, _, step, itinerary, new in steps:
            time, takes, frees = new[step], itinerary.takes[step], itinerary.frees[step]
            plain = True
            at = itinerary.works.get(step - 1) if itinerary.works else None
            if at and (step > itinerary.done or itinerary.moving or itinerary.awaits_batch):
                time = max(time, work.ends(at))
            for use in takes:
                if not use.place.single:
                    plain, time = False, max(time, shared.room_from(use))
                elif (left := free.get(use.place, 0)) > time:
                    time = left
            for use in frees:
                if use.place.fifo and not itinerary.routeless:
                    time = max(time, shared.all_left(use.place))
            time = new[step] = time + SPACING
            if itinerary.works and (at := itinerary.works.get(step)):
                work.arrives(at, time // MOMENT * MOMENT + itinerary.moves[step])
            if not plain:
                shared.enter(takes, time)
            end = time + itinerary.moves[step]
            for use in frees:
                if not use.place.single:
                    shared.leave(use, end)
                elif end > free.get(use.place, 0):
                    free[use.place] = end
            if (
                step < len(itinerary.spans)
                and (ready := time - time % MOMENT + itinerary.spans[step]) > new[step + 1]
            ):
                new[step + 1] = ready
        self.work += len(steps)
        for itinerary, new in fresh.items():
            itinerary.set_times(new)

    def note_delay(self, itinerary: Itinerary, now: int) -> None:
        """Count that a product which is ready has been given a later time."""
        itinerary.put_off += 1
        promise = itinerary.put_off >= PATIENCE and not is_far(itinerary.times[itinerary.done], now)
        for use in itinerary.takes[itinerary.done]:
            if use.place.promised in (None, use):
                use.place.promised = use if promise else None

    def _dequeue(self, itinerary: Itinerary) -> None:
        for use in itinerary.uses:
            if use.first >= itinerary.done:
                place = use.place
                place.queue.remove(use)
                place.promised = None if place.promised is use else place.promised
                self.touched[place] = None


class _WorkTimes:
    """What `retime` knows of set-ups and batches, as it goes through the steps in order."""

    def __init__(self) -> None:
        self._arrivals: dict[Use, int] = {}
        self._starts: dict[str, int] = {}
        """By batch."""

    def arrives(self, use: Use, time: int) -> None:
        self._arrivals[use] = time

    def ends(self, use: Use) -> int:
        place = use.place
        assert use.work and isinstance(place, Machine)
        if not isinstance(place, BatchPlace):
            return place.begins(use, use.start, self._arrivals.get(use, use.arrives)) + use.work.stay
        if use.group not in self._starts:
            batch = [each for each in (*place.holders, *place.queue) if each.group == use.group]
            times = [self._arrivals.get(each, each.arrives) for each in batch if each.work]
            starts = max(*times, min(times) + (0 if len(batch) >= place.slots else ticks(place.wait)))
            self._starts[use.group] = starts + place.set_up(batch[0], batch[0].start)
        return self._starts[use.group] + use.work.stay


class _SharedPlaces:
    """What `retime` knows of the places that take several products, as it goes through the steps in order."""

    def __init__(self) -> None:
        self._present: dict[Place, list[Use]] = {}
        self._entered: dict[Place, int] = {}
        self._left: defaultdict[Place, dict[str, int]] = defaultdict(dict)
        """When each group left, for the last few."""

    def enter(self, uses: list[Use], time: int) -> None:
        for use in uses:
            if not use.place.single:
                self._entered[use.place] = time
                self._inside(use.place).append(use)

    def leave(self, use: Use, time: int) -> None:
        if not use.place.single:
            self._inside(use.place).remove(use)
            left = self._left[use.place]
            left[use.group] = max(time, left.get(use.group, 0))
            if len(left) > use.place.capacity + 1:
                del left[min(left, key=left.__getitem__)]

    def all_left(self, place: Place) -> int:
        return max(self._left[place].values(), default=0)

    def room_from(self, use: Use) -> int:
        place = use.place
        own = use.group if place.by_direction else None
        present = {each.group for each in self._inside(place) if each.group != own}
        gone = sorted(at for group, at in self._left[place].items() if group != own and group not in present)
        room = place.capacity - len(present)
        return max(self._entered.get(place, 0), gone[-int(room)] if 1 <= room <= len(gone) else 0)

    def _inside(self, place: Place) -> list[Use]:
        if place not in self._present:
            self._present[place] = list(place.holders)
        return self._present[place]
