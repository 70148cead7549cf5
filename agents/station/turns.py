"""The dispatch rule `forecast`: a slot goes to the product with which the work in hand ends best.

The station plays the plant forward once for each of those who wait, with the plain rule for all later turns.
Priorities, running clocks and the limit on being passed over come first, as with every rule.
"""

from collections.abc import Callable, Hashable

from agents.dispatch import precedence
from agents.forecast.rollout import SAME_TIME
from agents.forecast.scene import Scene
from agents.interface import Services
from agents.messages import AskSlot
from agents.waiting_line import WaitingLine
from bus.clock import Timer
from pta_mpc.model.station import Station
from pta_mpc.query import Work

MAX_CANDIDATES = 24
GRACE = 0.05
"""Seconds for which a slot is kept for the requests of products that are ready at the same moment."""


class Turns:
    def __init__(
        self, station: Station, line: WaitingLine[AskSlot], services: Services, wake: Callable[[], None]
    ) -> None:
        self._station, self._line, self._services, self._wake = station, line, services, wake
        layout = services.layout
        self._is_contested = sum(layout.station[name].slots for name in layout.total.pred[station.id]) > 1
        self._grace: Timer | None = None

    @property
    def waiting(self) -> bool:
        return self._grace is not None and self._grace.callback is not None

    def give(self, can_grant: Callable[[], bool], grant: Callable[[AskSlot | None], None]) -> Work[None]:
        board, line = self._services.board, self._line
        while line.asks and can_grant():
            if len(line.asks) > 1 and board.is_crowded:
                yield
                if not (line.asks and can_grant()):
                    break
            asks = line.first(MAX_CANDIDATES)
            asks = [ask for ask in asks if precedence(ask) == precedence(asks[0])]
            is_open = not line.out_of_patience and not (asks[0].job and asks[0].job.on_the_clock)
            scene = None
            if is_open and (len(asks) > 1 or self._is_contested):
                scene = board.scene(ask.product for ask in asks)
            if scene and self._awaits_another(scene):
                return
            grant(self._best(scene, asks) if scene else None)
            self._end_grace()
        self._end_grace()

    def _awaits_another(self, scene: Scene) -> bool:
        """Whether a product is ready for the station, and has only yet to ask."""
        if self._grace and not self.waiting:
            return False
        board, by = self._services.board, scene.floor.now + SAME_TIME
        for product, ready, _, after, visits, *_ in scene.journeys:
            is_due = visits and visits[0].station == self._station.id and ready <= by and not after
            if is_due and product not in self._line.asks and board.is_about_to_ask(product):
                board.after_next_note(product, self._wake)
                self._grace = self._grace or self._services.clock.call_later(GRACE, self._wake)
                return True
        return False

    def _end_grace(self) -> None:
        if self._grace:
            self._grace.cancel()
            self._grace = None

    def _best(self, scene: Scene, asks: list[AskSlot]) -> AskSlot:
        """`asks` are in the order of the plain rule, which stands where the first has announced nothing."""
        known: list[tuple[bool, float, int, int, AskSlot]] = []
        for ask in asks:
            index = scene.index.get(ask.product, -1)
            if index >= 0 and (own := scene.journeys[index]).visits and own.visits[0].station == ask.station:
                # What another host has announced may be old, and its request is not.
                scene.journeys[index] = own._replace(
                    ready=min(own.ready, scene.floor.now), after=own.after and 0
                )
                set_up = own.visits[0].type != scene.floor.types.get(ask.station)
                known.append((set_up, own.visits[0].rank or 0, len(known), index, ask))
            elif not known:
                return ask
        unlike: dict[Hashable, tuple[int, AskSlot]] = {}
        for *_, index, ask in sorted(known):
            own = scene.journeys[index]
            unlike.setdefault((own.visits, own.holds, own.due, own.lateness_price), (index, ask))
        candidates = [*unlike.values()][: scene.plays]
        if len(candidates) == 1:
            return candidates[0][1]
        price, priority = self._services.layout.waiting_price or 1, asks[0].priority
        burdens = [
            round(scene.outcome(scene.play(index), priority, price).burden, 6) for index, _ in candidates
        ]
        return candidates[burdens.index(min(burdens))][1]
