"""The agent that keeps a product from starting a clock which the queue ahead would make it miss.

A product asks before the link that resets the clock, or before the zone that the link lies in. Once it is
let go, it tells of each station that it reaches, until it has left the last whose queue could back up to a
bound. The agent plays all such products through their stations with the foremost first, and the one that
asks after them. This is only advice: a wrong estimate can cost a product or time, but never safety.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from pydantic import BaseModel

from agents.clock_play import Load, Loads, Outcome, foremost_first, play
from agents.dispatch import Dispatch
from agents.interface import BLOCKED, Services
from agents.messages import CLOCKS, AgentMessage, AskStart, Permitted, Working
from agents.waiting_line import PATIENCE, WaitingLine
from bus.clock import Timer
from pta_mpc.model.layout import Layout

MARGIN = 1.1
"""The stays of the products ahead are taken to last this much longer than they should."""
RESERVE = 1 / 3
"""This share of the time that a product has to spare in an empty plant is not spent on queues."""
LEAST_WAIT, LONGEST_BACK_OFF = 0.01, 10.0
BACK_OFF = 1.5
"""Each look without news makes the least wait this much longer. The play of a product that is held up moves
on with the clock, so a short wait may never end."""
MAX_PLAYED = 500
"""Of more products on the clock, only the last so many count."""
_ROUNDING = 1e-6
Ways = tuple[tuple[str, ...], ...]


class StartRequest(BaseModel):
    ask: AskStart


class ClockStarts:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._dispatch = Dispatch(services.layout)
        self._going: dict[str, AskStart] = {}
        """In the order in which they were let go."""
        self._lines: dict[Ways, WaitingLine[AskStart]] = {}
        self._way_of: dict[str, Ways] = {}
        self._passed: Counter[Ways] = Counter()
        """How often those who came later have gone ahead of each line's head, on a way that meets its own."""
        self._alarm: Timer | None = None
        self._least_wait = LEAST_WAIT
        self._set_ups: dict[str, tuple[str, float]] = {}
        """By station: the type that it is set up for, and from when."""
        for request in services.journal.load("start-request", StartRequest).values():
            self._note(request.ask)

    @property
    def products(self) -> Iterable[str]:
        return self._going.keys() | self._way_of.keys()

    @property
    def idle(self) -> bool:
        return self._alarm is None

    def receive(self, message: AgentMessage) -> None:
        if isinstance(message, Working):
            self._note_work(message)
            return
        product, ask = message.product, message if isinstance(message, AskStart) else None
        if (way := self._way_of.pop(product, None)) is not None:
            self._lines[way].leave(product)
        if not (ask and ask.going):
            self._going.pop(product, None)
        if ask:
            self._note(ask)
        self._services.journal.save("start-request", product, ask and StartRequest(ask=ask))
        self._least_wait = LEAST_WAIT
        self.health_changed()

    def health_changed(self) -> None:
        if self._lines:
            self._services.schedule(self)

    def decide(self) -> None:
        services, wake_at = self._services, math.inf
        self._lines = {way: line for way, line in self._lines.items() if line.asks}
        self._passed = Counter({way: self._passed[way] for way in self._lines})
        waiting: dict[Ways, set[str]] = {}
        now, shared = services.clock.now(), dict[tuple[str, ...], list[Loads]]()
        for ask in sorted((line.head() for line in self._lines.values()), key=lambda ask: ask.since):
            ahead = self._ahead_of(ask)
            if (plays := shared.get(key := tuple(each.product for each in ahead))) is None:
                # Being early can make a product miss a batch as well as being late.
                plays = shared[key] = [self._play_all(ahead, now, factor) for factor in (1, MARGIN)]
            chosen = self._choose(ask, now, plays[0])
            needs = _needs(chosen, services.layout)
            if wait := self._wait(chosen, now, plays):
                wake_at = min(wake_at, now + max(wait, self._least_wait))
                waiting[ask.ways] = needs if wait < math.inf else set()
                continue
            rivals = [ways for ways, stations in waiting.items() if stations & needs]
            if any(self._passed[ways] >= PATIENCE for ways in rivals) and not self._holds_up(ask, waiting):
                continue
            self._passed.update(rivals)
            del self._passed[ask.ways]
            self._lines[self._way_of.pop(ask.product)].serve(ask)
            self._dispatch.sent(ask.job, chosen.ways[0])
            chosen.going, self._going[ask.product] = True, chosen
            services.journal.save("start-request", ask.product, StartRequest(ask=chosen))
            services.send(Permitted(ask.product, ask.ticket, CLOCKS, chosen.ways[0]))
            self.health_changed()
            break
        if self._alarm:
            self._alarm.cancel()
        self._alarm = services.clock.call_at(wake_at, self._look_again) if wake_at < math.inf else None

    def _holds_up(self, ask: AskStart, waiting: dict[Ways, set[str]]) -> bool:
        """Whether it stands in the way of a product that was let go, or that came before it."""
        layout = self._services.layout
        going = (_needs(other, layout) for other in self._going.values())
        return any(ask.at in stations for stations in (*waiting.values(), *going))

    def _look_again(self) -> None:
        self._least_wait = min(BACK_OFF * self._least_wait, LONGEST_BACK_OFF)
        self.health_changed()

    def _note(self, ask: AskStart) -> None:
        if ask.going:
            self._going[ask.product] = ask
        else:
            way = self._way_of[ask.product] = ask.ways
            self._lines.setdefault(way, WaitingLine(self._dispatch)).join(ask)

    def _note_work(self, work: Working) -> None:
        before, _ = self._set_ups.get(work.station, (None, 0))
        if before != work.type:
            takes = self._services.layout.station[work.station].setup_time(before, work.type)
            self._set_ups[work.station] = work.type, self._services.clock.now() + takes

    def _choose(self, ask: AskStart, now: float, loads: Loads) -> AskStart:
        """The same with one way: of those that it could meet its bounds on, the one with the least burden."""
        if len(ask.ways) == 1:
            return ask

        def burden(way: tuple[str, ...], extra: float) -> tuple[bool, float]:
            alone, queued = self._try(replace(ask, ways=(way,)), now, loads)
            return alone > _ROUNDING, round(queued.ends + extra, 6)

        way, _ = min(zip(ask.ways, ask.extras, strict=True), key=lambda each: burden(*each))
        return replace(ask, ways=(way,), extras=())

    def _wait(self, ask: AskStart, now: float, plays: list[Loads]) -> float:
        """0 if it may go now. Infinite if it waits for another to set off, or for a repair."""
        way, layout = ask.ways[0], self._services.layout
        others = self._going.values()
        stands_in = _stands_in(ask, layout)
        if any(stands_in in other.ways[0] for other in others):
            return 0
        # The rest wait here, so that the dispatch rule has all of them to choose from.
        before = [other for other in others if other.ways[0][:1] == way[:1] and not other.job.on_the_clock]
        if len(before) >= layout.station[way[0]].slots:
            return math.inf
        # What it would miss even alone, waiting cannot mend.
        tries = (self._try(ask, now, loads) for loads in plays)
        missed = max(max(own.missed - max(alone, RESERVE * alone), own.too_soon) for alone, own in tries)
        is_ahead = any(time > now for loads in plays for name in way for time in loads[name].leaves[-1:])
        if missed <= _ROUNDING or not is_ahead:
            return 0
        return missed if missed < BLOCKED / 2 else math.inf

    def _try(self, ask: AskStart, now: float, loads: Loads) -> tuple[float, Outcome]:
        """By how much it would miss a bound alone, and how it would fare behind the others."""
        layout, way = self._services.layout, ask.ways[0]
        ask = replace(ask, tail=())
        alone = play(layout, ask, now, Loads(Load, {name: Load(loads[name].type) for name in way}))
        return alone.missed, play(layout, ask, now, Loads(Load, {name: loads[name].copy() for name in way}))

    def _ahead_of(self, ask: AskStart) -> list[AskStart]:
        """Those that were let go, but for any that come after it; and those that wait where it is going."""
        layout, tail = self._services.layout, {name for twins in ask.tail for name in twins}
        going = list(self._going.values())[-MAX_PLAYED:]
        stands_in = _stands_in(ask, layout)
        ahead = [other for other in going if not any(stands_in in twins for twins in other.tail)]
        for ways, line in self._lines.items() if tail else ():
            if ways != ask.ways and _stands_in(line.head(), layout) in tail:
                ahead += line.first(MAX_PLAYED)
        return foremost_first(ahead)

    def _play_all(self, ahead: list[AskStart], now: float, factor: float) -> Loads:
        services, loads = self._services, Loads(Load)
        for name, (type, set_up) in self._set_ups.items():
            loads[name] = Load(type, turns={type: (-math.inf, set_up)})
        heads = (line.head() for line in self._lines.values())
        for name in {name for ask in heads for way in (*ask.ways, *ask.tail) for name in way}:
            present, set_ups = services.congestion.present(name), services.board.set_ups
            others = (present[each] + set_ups.get(each, 0) for each in present if each not in self._going)
            loads[name].leaves = sorted(until for until in others if 0 < until - now < BLOCKED / 2)
            loads[name].works_until = max(loads[name].leaves, default=now)
        for ask in ahead:
            play(services.layout, ask, now, loads, factor)
        return loads


def _needs(ask: AskStart, layout: Layout) -> set[str]:
    """The limited stations ahead of it."""
    names = (name for way in (*ask.ways, *ask.tail) for name in way)
    return {name for name in names if layout.station[name].capacity != "unlimited"}


def _stands_in(ask: AskStart, layout: Layout) -> str | None:
    """The station where it is in the way of others."""
    return ask.at if ask.at and layout.station[ask.at].capacity != "unlimited" else None
