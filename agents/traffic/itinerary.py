"""One product's steps through a zone, and the places that each step takes and frees."""

from collections.abc import Mapping
from itertools import pairwise

from pydantic import BaseModel

from agents.messages import Job
from agents.traffic.places import BatchPlace, Machine, Place, Places, Use, Work, ticks
from pta_mpc.model.station import Station
from pta_mpc.model.steps import Steps
from pta_mpc.query import Failures

SHORTEST_STAY = ticks(0.005)
"""Messages take time too, so a plant whose durations are all 0 still gets a timetable with gaps."""


class Booking(BaseModel):
    """An itinerary as it is stored: what is left of it."""

    zone: str
    source: str | None
    """Where the product is. None: it is not loaded yet."""
    claim: tuple[str, ...] = ()
    beyond: str | None = None
    moving: bool = False
    """It has the permit for the first move of `claim`."""
    holds: dict[str, str]
    """The group in which it holds each place, apart from those that the permit adds."""
    times: tuple[int, ...] = ()
    """One for each move, and one for leaving. Empty where an order of moves has yet to be found."""
    ranks: dict[str, int] = {}
    """When it took each place."""
    came_from: str | None = None
    stalled: bool = False
    routeless: bool = False
    job: Job | None = None
    """Absent where every stay takes its station's `duration`."""
    batches: dict[int, str] = {}
    """By step: the batch that it is booked for."""
    spare: dict[int, tuple[str, ...]] = {}
    """This and `most_products` are its `Precautions`."""
    most_products: int | None = None


def work_of(station: Station, steps: Steps, type: str | None) -> object:
    """What products must agree in to share a batch there."""
    return station.operations_for(station.next_work(steps)), type if station.setup else None


class Itinerary:
    """Step n is the move from `path[n]` to `path[n + 1]`. The last one leaves the zone."""

    __slots__ = (
        "beyond", "came_from", "claim", "done", "due", "frees", "job", "most_products", "moves", "moving",
        "path", "product", "put_off", "ranks", "routeless", "spans", "spare", "stalled", "steps_done",
        "takes", "times", "uses", "works",
    )  # fmt: skip

    def __init__(
        self,
        places: Places,
        product: str,
        source: str | None,
        claim: tuple[str, ...],
        beyond: str | None = None,
        holds: Mapping[str, str] | None = None,
        came_from: str | None = None,
        job: Job | None = None,
        spare: Mapping[int, tuple[str, ...]] | None = None,
    ) -> None:
        self.job, self.spare = job, spare or {}
        self.most_products: int | None = None
        self.steps_done = [0]
        """How many of the job's steps are done before each move."""
        self.works: dict[int, Use] = {}
        """The uses that have `work`, by its step."""
        self.product, self.claim, self.beyond, self.came_from = product, claim, beyond, came_from
        self.path = path = (source, *claim)
        self.done = 0
        """The steps that have been permitted."""
        self.moving = False
        """The last of them has not ended."""
        self.due = 0
        """When the move or the stay that is under way should end."""
        self.stalled = self.routeless = False
        self.put_off = 0
        """How often its next step has been moved to a later time while it was ready."""
        self.ranks: dict[str, int] = {}
        self.times = [0] * len(path)
        self.moves: list[int] = []
        self.spans: list[int] = []
        """From the start of each step to the earliest start of the next, without set-up or batch."""
        self.uses = [Use(places[name], product, group, -1, 0) for name, group in (holds or {}).items()]
        self._list_uses(places)
        self.takes: list[list[Use]] = [[] for _ in path]
        self.frees: list[list[Use]] = [[] for _ in path]
        for use in self.uses:
            self.frees[use.last].append(use)
            if use.first >= 0:
                self.takes[use.first].append(use)
            if use.place.one_way and self._turns_back(use):
                use.group = product

    @property
    def at(self) -> str | None:
        return self.path[self.done - self.moving]

    @property
    def inside(self) -> bool:
        return bool(self.uses) and self.uses[0].first < self.done

    @property
    def next_time(self) -> int:
        return self.times[self.done]

    @property
    def steps_left(self) -> Steps | None:
        return self.job.steps[self.steps_done[self.done - self.moving] :] if self.job else None

    @property
    def awaits_batch(self) -> bool:
        return (use := self.works.get(self.done - 1)) is not None and isinstance(use.place, BatchPlace)

    def lost_time(self, times: list[int], now: int) -> int:
        """How much later than in an empty zone it would leave."""
        return max(0, times[-1] - now - sum(self.spans[self.done :]))

    def set_ups(self, times: list[int]) -> int:
        """The time that machines would spend on being set up for it."""
        ahead = (use for use in self.works.values() if use.first >= self.done)
        return sum(use.place.set_up(use, times[use.first]) for use in ahead if isinstance(use.place, Machine))

    def held(self) -> dict[str, str]:
        """As `Booking.holds`."""
        step = self.done - self.moving
        return {use.place.name: use.group for use in self.uses if use.first < step <= use.last}

    def first_closed(self, failures: Failures) -> int | None:
        """The first step to come that must wait for a repair."""
        if failures.stations or failures.links:
            moves = pairwise((*self.path[self.done :], self.beyond))
            for step, ends in enumerate(moves, self.done):
                if ends[1] in failures.stations or ends in failures.links:
                    return step
        return None

    def set_times(self, times: list[int]) -> None:
        self.times, done, moves = times, self.done, self.moves
        for use in self.uses:
            if use.last >= done:
                use.leaves = times[use.last]
                use.end = use.leaves + moves[use.last]
                if use.first >= done:
                    use.start = times[use.first]

    def booking(self, zone: str) -> Booking:
        step = self.done - self.moving
        return Booking.model_construct(
            zone=zone,
            source=self.path[step],
            claim=self.claim[step:],
            beyond=self.beyond,
            moving=self.moving,
            holds=self.held(),
            times=tuple(self.times[step:]),
            ranks=self.ranks,
            came_from=self.path[step - 1] if step else self.came_from,
            stalled=self.stalled,
            routeless=self.routeless,
            job=self.job and Job(self.steps_left or (), self.job.type),
            batches={
                n - step: use.group
                for n, use in self.works.items()
                if n >= step and isinstance(use.place, BatchPlace)
            },
            spare={n - step: names for n, names in self.spare.items() if n >= step},
            most_products=self.most_products,
        )

    def _list_uses(self, places: Places) -> None:
        layout, product = places.layout, self.product
        latest = {use.place: use for use in self.uses}

        def add(place: Place, first: int, last: int, entry: str | None) -> None:
            """Without an `entry` it shares the place with nobody that comes the same way."""
            if (use := latest.get(place)) and use.last >= first:
                # One that is back through a gate has lost its direction, and its turn on a belt.
                if use.last < len(self.moves) or entry is None:
                    use.group = product
                    if use.work and isinstance(place, BatchPlace):
                        self.works.pop(use.work.step).work = None
                use.last = max(use.last, last)
            else:
                shares = place.by_direction and entry and not isinstance(place, BatchPlace)
                group = f"\n{entry}" if shares else product
                use = latest[place] = Use(place, product, group, first, last)
                self.uses.append(use)

        def add_spare(first: int, last: int) -> None:
            for name in self.spare.get(last, ()):
                for place in places.at(name):
                    if not place.fifo:
                        add(place, first, last, None)

        source, set_off, job = self.path[0], 0, self.job
        for step, target in enumerate(self.claim):
            station = layout.station[target]
            for place in places.at(target):
                add(place, set_off, step + 1, target)
            for place in places.on(source, target):
                add(place, set_off, step, source)
            if self.spare:
                add_spare(set_off, step)
            self.moves.append(ticks(layout.link[source, target].duration) if source else 0)
            stay = station.visit_time(job.steps, self.steps_done[-1]) if job else station.duration
            self.spans.append(self.moves[-1] + max(SHORTEST_STAY, ticks(stay)))
            if job:
                if (use := latest.get(places[target])) and use.first == set_off and not use.work:
                    self._note_work(use, job, places)
                self.steps_done.append(station.steps_done(job.steps, self.steps_done[-1]))
            # Where nobody may halt, the places of the next move are taken along with this one's.
            source, set_off = target, step + 1 if station.halt else set_off
        add_spare(len(self.claim), len(self.claim))
        link = layout.link.get((source or "", self.beyond or ""))
        self.moves.append(ticks(link.duration) if link else 0)

    def _note_work(self, use: Use, job: Job, places: Places) -> None:
        place, step, steps = use.place, len(self.spans) - 1, job.steps[self.steps_done[-1] :]
        if not isinstance(place, Machine) or not place.station.is_work(place.station.operations_for(steps)):
            return
        if isinstance(place, BatchPlace):
            # The slot that is kept for a verdict must not be in another's batch.
            if any(place.name in self.spare.get(n, ()) for n in range(use.first, step + 1)):
                return
            use.group = places.new_batch()
        lead = sum(self.spans[use.first : step]) + self.moves[step]
        kind = work_of(place.station, steps, job.type)
        source, _, onward = (*self.path, self.beyond)[step : step + 3]
        use.work = Work(step, kind, job.type, lead, self.spans[step] - self.moves[step], source, onward)
        self.works[step] = use

    def _turns_back(self, use: Use) -> bool:
        """Such a product goes both ways, and so shares an aisle with nobody."""
        run = (self.came_from, *self.path, self.beyond)[use.first + 1 : use.last + 3]
        return any(before and before == after for before, after in zip(run, run[2:], strict=False))
