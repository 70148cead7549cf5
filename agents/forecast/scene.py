"""The plant as one decision sees it, and what each outcome of that decision is worth."""

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

from agents.forecast.progress import UNKNOWN
from agents.forecast.rollout import Floor, play
from agents.health_view import HealthView
from bus.journeys import Journey
from pta_mpc.model.layout import Layout

VISITS_A_PLAY = 500
"""Products share these. Beyond its share, a product's route only takes time."""
VISITS_A_DECISION = 3800
LEAST_DEPTH = 4

LAST_FINISH, LATENESS = 10, 100
"""Where stations aim to finish the work in hand or to meet due dates: what a second of the last finish and
one of lateness count for, against one second of every other product's time."""


class Outcome(NamedTuple):
    total: float
    """Of all products' seconds to their finish."""
    last: float
    """Seconds to the last finish."""
    seconds: float
    """What it costs in all, where a second of the last finish or of lateness is one for every product."""
    burden: float
    """The same with the weights that decide."""


class Plant:
    """What forecasts need of a layout, worked out once."""

    def __init__(self, layout: Layout, zoned: Container[str]) -> None:
        self.layout, self.zoned = layout, zoned
        self.slots = {station.id: station.slots for station in layout.stations}
        rules = {station.id: layout.dispatch_at(station.id) for station in layout.stations}
        self.by_type = frozenset(
            name
            for name, rule in rules.items()
            if rule in ("setup", "forecast") and layout.station[name].setup
        )
        self.by_turns = frozenset(station.id for station in layout.stations if station.shares_set_up)
        self.dispatches = "forecast" in rules.values()
        self.finishes_work = self.dispatches or "most-work" in rules.values()

    def floor(self, view: HealthView, now: float, types: Mapping[str, str]) -> Floor:
        opens = {name: now + (view.back_in(name, now) or UNKNOWN) for name in sorted(view.obstacles.stations)}
        return Floor(self.layout, now, self.slots, opens, types, self.by_type, self.by_turns)


class Scene:
    def __init__(
        self, plant: Plant, floor: Floor, journeys: list[Journey], depth: int, is_stream: bool = False
    ) -> None:
        self.floor, self.journeys, self.depth = floor, journeys, depth
        self.finishes_work = plant.finishes_work and not is_stream
        """The last finish is no aim in a stream of like products: by then there will be more."""
        self._meets_due_dates = plant.finishes_work
        self.index = {journey.product: index for index, journey in enumerate(journeys)}
        self.plays = max(3, VISITS_A_DECISION // (sum(len(each.visits) + 2 for each in journeys) or 1))
        """How many this decision can afford."""

    def play(self, first: int | None = None) -> list[float]:
        return play(self.floor, self.journeys, first)

    def outcome(self, ends: Sequence[float], priority: int, waiting_price: float) -> Outcome:
        """For the products of this priority or a higher one."""
        now, total, last, late, charged, others = self.floor.now, 0.0, 0.0, 0.0, 0.0, -1
        for journey, end in zip(self.journeys, ends, strict=True):
            if journey.priority >= priority:
                total, others = total + end - now, others + 1
                last = max(last, (end - now) % UNKNOWN)
                if journey.due is not None and end > journey.due:
                    charged += (end - journey.due) * journey.lateness_price
                    late += end - journey.due
        seconds = total + charged / waiting_price
        latest, late = others * last * self.finishes_work, others * late * self._meets_due_dates
        return Outcome(
            total,
            last,
            seconds + latest + late,
            seconds + LAST_FINISH * latest + LATENESS * late,
        )
