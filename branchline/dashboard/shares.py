"""How each station has spent the last hours: the report's figures, over a record of bounded size."""

import copy
from collections import deque
from collections.abc import KeysView
from typing import Self

from pydantic import BaseModel

from branchline.reports.recorded import Shift
from bus.messages import ProductStatus, StationHealth
from plant_sim.figures.spans import Window
from plant_sim.figures.stations import Load, Shares, station_figures
from plant_sim.visits import Outage, OutageKind, Visit, VisitLog, as_of
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

MAX_VISITS = 50_000
MAX_OUTAGES = 10_000
LONGEST = 8 * 3600


class StationTime(BaseModel):
    start: float
    end: float
    shares: Shares
    outages: int
    downtime: float
    """Seconds of failure or maintenance between `start` and `end`."""
    set_up_for: str | None
    """The type of the last product that it was seen to work on, if it has a `setup`."""


class _RecentLog(VisitLog):
    """Keeps the latest visits and outages, where a run's log keeps the first."""

    def __init__(self) -> None:
        super().__init__()
        self._left: deque[Visit] = deque(maxlen=MAX_VISITS)
        self._over: deque[Outage] = deque(maxlen=MAX_OUTAGES)

    def leave(self, product: str, now: float) -> Visit | None:
        self.visits.clear()
        if visit := super().leave(product, now):
            self._left.append(visit)
        return visit

    def set_out(self, name: str, kind: OutageKind, out: bool, now: float) -> None:
        self.outages.clear()
        if not out and (outage := self._open.get((name, kind))):
            self._over.append(outage)
        super().set_out(name, kind, out, now)

    def copy(self) -> Self:
        """Only what is still open can change."""
        twin = type(self)()
        twin._left, twin._over = self._left.copy(), self._over.copy()
        twin.current = {product: copy.copy(visit) for product, visit in self.current.items()}
        twin._open = {key: copy.copy(outage) for key, outage in self._open.items()}
        return twin

    def whole_from(self) -> float:
        visits = self._left[0].gone if len(self._left) == MAX_VISITS else 0
        outages = self._over[0].end if len(self._over) == MAX_OUTAGES else 0
        return max(visits or 0, outages or 0)

    def at(self, station: str) -> tuple[list[Visit], list[Outage]]:
        visits = [each for each in (*self._left, *self.current.values()) if each.station == station]
        return visits, [each for each in (*self._over, *self._open.values()) if each.name == station]


class StationTimes:
    def __init__(self) -> None:
        self._log, self._began = _RecentLog(), float("inf")
        self._shift = Shift(None, 0, self._log)
        self._accepted: dict[str, float] = {}

    @property
    def products(self) -> KeysView[str]:
        return self._accepted.keys()

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._log, twin._accepted = self._log.copy(), self._accepted.copy()
        twin._shift = self._shift.continued_in(twin._log)
        return twin

    def listening(self, now: float) -> None:
        """The plant is heard live at this time."""
        self._began, self._shift.now = min(self._began, now), max(self._shift.now, now)

    def hear(self, news: ProductStatus | StationHealth, layout: Layout | None) -> None:
        self._shift.layout = layout
        if isinstance(news, ProductStatus):
            if self._accepted.get(news.id) != news.accepted:
                self.forget(news.id)
            self._accepted[news.id] = news.accepted
        self._shift.hear(news)

    def forget(self, product: str) -> None:
        if (accepted := self._accepted.pop(product, None)) is not None:
            self._shift.forget(product, accepted)

    def of(self, station: Station, now: float) -> StationTime:
        window = Window(min(now, max(self._began, now - LONGEST, self._log.whole_from())), now)
        visits, outages = self._log.at(station.id)
        visits = as_of(now, visits, self._shift.statuses)
        shares, loads = station_figures(Layout(stations=(station,)), visits, outages, window, set())
        load = loads.get(station.id, Load())
        return StationTime(
            start=window.start,
            end=now,
            shares=shares[station.id],
            outages=load.outages,
            downtime=load.downtime,
            set_up_for=self._shift.set_up.get(station.id, (None,))[0],
        )
