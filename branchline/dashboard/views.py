"""The routes that only read."""

import asyncio
import time
from contextlib import suppress
from itertools import islice
from typing import Annotated, TypeVar

from fastapi import APIRouter, HTTPException, Query, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from branchline.dashboard.alarms import Alarm
from branchline.dashboard.events import MAX_EVENTS, Event, Group
from branchline.dashboard.frame import Controls, Frame, frame_of
from branchline.dashboard.geometry import Drawing, drawing_of
from branchline.dashboard.history import History
from branchline.dashboard.live import LivePlant
from branchline.dashboard.metrics import metrics_of
from branchline.dashboard.replay import Replay
from branchline.dashboard.shares import StationTime
from branchline.dashboard.timeline import Timeline
from branchline.dashboard.why import Why, explain
from branchline.finishes import expected_finishes
from bus.messages import ProductStatus, StationHealth, Status
from pta_mpc.model.errors import unknown
from pta_mpc.model.layout import Layout
from pta_mpc.planner import Planner
from pta_mpc.policies.registry import policy_names
from pta_mpc.query import Work

LOOP_SHARE = 0.05
"""The most of the event loop's time that goes into frames, however many browsers ask."""
WHY_TIMEOUT = 5
OLDEST_FINISHES = 10
"""Seconds for which the expected finishes of a large plant are shown again."""
MAX_PAGE = 1000
T = TypeVar("T")
Moment = Annotated[float | None, Query(ge=0, description="In a replay: seconds from its start.")]


class Liveness(BaseModel):
    ok: bool
    stale: str | None


class Product(ProductStatus):
    expected_finish: float | None = None
    """If nothing more fails or is ordered. Null if it has finished, or waits for what nobody can foresee."""


async def _in_slices(work: Work[T]) -> T:
    """Rests three times as long as it works, since a controller may share the loop."""
    while True:
        began = time.perf_counter()
        try:
            next(work)
        except StopIteration as end:
            result: T = end.value
            return result
        await asyncio.sleep(3 * (time.perf_counter() - began))


def _product(history: History, id: str) -> ProductStatus:
    if (product := history.state.products.get(id)) is None:
        raise HTTPException(404, f"no product {id!r} is known, or it is archived")
    return product


class Views:
    def __init__(self, plant: LivePlant | Replay) -> None:
        self._plant = plant
        self._frame: Frame | None = None
        self._frame_expires = 0.0
        self._planner: Planner | None = None
        self._drawing: tuple[Layout, asyncio.Future[str]] | None = None
        self._explaining = asyncio.Lock()
        self._finishes: tuple[float, dict[str, float]] = 0, {}
        """With the real time until which they are shown."""

    def router(self) -> APIRouter:
        router = APIRouter()
        router.get("/api/frame", response_model=Frame)(self.frame)
        router.get("/api/drawing", response_model=Drawing)(self.drawing)
        router.get("/api/layout")(self.layout)
        router.get("/api/stations")(self.stations)
        router.get("/api/products")(self.products)
        router.get("/api/policies")(self.policies)
        router.get("/api/why")(self.why)
        router.get("/api/timeline")(self.timeline)
        router.get("/api/shares")(self.shares)
        router.get("/api/events")(self.events)
        router.get("/api/alarms")(self.alarms)
        router.get("/healthz", responses={503: {"model": Liveness}})(self.healthz)
        router.get("/metrics", response_class=Response)(self.metrics)
        return router

    async def frame(self, at: Moment = None) -> Response:
        """All that the page shows at one moment."""
        plant, began = self._plant, time.perf_counter()
        history, stale = plant.at(at)
        if self._frame is None or began > self._frame_expires or isinstance(plant, Replay):
            self._frame = frame_of(history, stale)
            self._frame_expires = began + (time.perf_counter() - began) / LOOP_SHARE
        self._frame.stale = stale
        if isinstance(plant, Replay):
            self._frame.replay_length = plant.length
        elif run := plant.simulation:
            failed = [name for name, status in run.plant.status.items() if status.state != "up"]
            self._frame.mode = "simulation" if run.clock.speed else "paused"
            speed = run.speed if run.is_adjustable else None
            self._frame.simulation = Controls(speed=speed, paused=not run.clock.speed, failed=failed)
        return Response(self._frame.model_dump_json(), media_type="application/json")

    async def drawing(self, at: Moment = None) -> Response:
        """Where each station and link is drawn."""
        layout = await self.layout(at)
        if self._drawing is None or self._drawing[0] is not layout:
            work = asyncio.to_thread(lambda: drawing_of(layout).model_dump_json())
            self._drawing = layout, asyncio.ensure_future(work)
        return Response(await asyncio.shield(self._drawing[1]), media_type="application/json")

    async def layout(self, at: Moment = None) -> Layout:
        """The layout in force."""
        if (layout := self._plant.at(at)[0].state.layout) is None:
            raise HTTPException(503, "no controller has published a layout yet")
        return layout

    async def stations(
        self, response: Response, id: str | None = None, at: Moment = None
    ) -> list[StationHealth]:
        """The health of every station and resource, or of one."""
        history, stale = self._plant.at(at)
        response.headers["Branchline-Live"] = str(not stale).lower()
        return [each for name, each in history.state.health.items() if id in (None, name)]

    async def products(
        self,
        response: Response,
        status: Status | None = None,
        offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
        limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = MAX_PAGE,
        at: Moment = None,
    ) -> list[Product]:
        """The products that are not yet archived."""
        history, stale = self._plant.at(at)
        response.headers["Branchline-Live"] = str(not stale).lower()
        found = (each for each in history.state.current_products().values() if status in (None, each.status))
        page, finishes = list(islice(found, offset, offset + limit)), {}
        if any(each.finished is None for each in page):
            with suppress(TimeoutError):
                async with asyncio.timeout(WHY_TIMEOUT), self._explaining:
                    finishes = await self._expected_finishes(history)
        return [Product.model_construct(**dict(each), expected_finish=finishes.get(each.id)) for each in page]

    def _planner_for(self, layout: Layout) -> Planner:
        if self._planner is None or self._planner.layout is not layout:
            self._planner = Planner(layout)
        return self._planner

    async def _expected_finishes(self, history: History) -> dict[str, float]:
        state, began = history.state, time.perf_counter()
        if state.layout and (began > self._finishes[0] or isinstance(self._plant, Replay)):
            products = list(state.current_products().values())
            work = expected_finishes(self._planner_for(state.layout), products, state.health, history.time)
            finishes = await _in_slices(work)
            self._finishes = (
                began + min(OLDEST_FINISHES, (time.perf_counter() - began) / LOOP_SHARE),
                finishes,
            )
        return self._finishes[1]

    async def policies(self) -> list[str]:
        """The policies that the dashboard's process has. A controller elsewhere may have others."""
        return policy_names()

    async def why(self, id: str, at: Moment = None) -> Why:
        """One product with its committed stretches, its runners-up, and what it waits for."""
        try:
            async with asyncio.timeout(WHY_TIMEOUT), self._explaining:
                layout, (history, _) = await self.layout(at), self._plant.at(at)
                product = _product(history, id)
                why = await _in_slices(
                    explain(self._planner_for(layout), history.state, product, history.time)
                )
                if product.finished is None:
                    why.expected_finish = (await self._expected_finishes(history)).get(id)
                return why
        except TimeoutError:
            raise HTTPException(503, "its plan is still being worked out") from None

    async def timeline(self, id: str, at: Moment = None) -> Timeline:
        """What one product has been doing."""
        history, _ = self._plant.at(at)
        return history.timelines.of(_product(history, id), history.state.layout)

    async def shares(self, id: str, at: Moment = None) -> StationTime:
        """How one station has spent its time, and its downtime."""
        layout, (history, _) = await self.layout(at), self._plant.at(at)
        if id not in layout.station:
            raise HTTPException(404, unknown("station", id, layout.station))
        return history.station_times.of(layout.station[id], history.time)

    async def events(
        self,
        after: int = 0,
        group: Annotated[list[Group] | None, Query()] = None,
        text: Annotated[str, Query(max_length=200, description="Part of an id, a kind or a detail.")] = "",
        limit: Annotated[int, Query(ge=1, le=MAX_EVENTS, description="For each group.")] = MAX_EVENTS,
        at: Moment = None,
    ) -> list[Event]:
        """The latest events with a `number` above `after`, oldest first."""
        found = self._plant.at(at)[0].events.latest(limit, group or (), text)
        return [event for event in found if event.number > after]

    async def alarms(
        self,
        ended: bool = False,
        limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = MAX_PAGE,
        at: Moment = None,
    ) -> list[Alarm]:
        """The alarms that stand, the most urgent first; or those that have ended, the latest first."""
        alarms = self._plant.at(at)[0].alarms
        return alarms.ended(limit) if ended else alarms.most_urgent(limit)

    async def healthz(self, response: Response) -> Liveness:
        """200 while the broker and every host are heard and no host is stuck, and 503 otherwise."""
        stale = None if isinstance(self._plant, Replay) else self._plant.stale()
        response.status_code = 503 if stale else 200
        return Liveness(ok=not stale, stale=stale)

    async def metrics(self) -> Response:
        """In Prometheus's text format."""
        history, stale = self._plant.at(None)
        stale = "a replay" if isinstance(self._plant, Replay) else stale
        return Response(metrics_of(history, stale), media_type=CONTENT_TYPE_LATEST)
