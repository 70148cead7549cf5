"""The routes that act. Ids go in the body, as one with a slash or dots cannot be part of a path."""

import logging
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException
from pydantic import BaseModel

from branchline.dashboard.access import Asking
from branchline.dashboard.live import LivePlant
from bus.messages import Cancel, Locate, Maintenance, Prioritise, Reason, Submit
from plant_sim.runs.live import Simulation
from pta_mpc.model.order import MAX_PRIORITY, WorkOrder
from pta_mpc.model.values import Name, Seconds

log = logging.getLogger("branchline.dashboard")

MAX_SPEED = 1000
Id = Annotated[Name, Body(embed=True)]


class Done(BaseModel):
    ok: bool = True


def _done(action: str, subject: str, who: Asking) -> Done:
    facts = {"action": action, "subject": subject, "by": who.name}
    log.info("dashboard: %s %s, by %s", *facts.values(), extra=facts)
    return Done()


def _move_by_hand(run: Simulation, product: str, at: str | None, removed: bool) -> None:
    """Make an operator's word true on the simulated floor, unless the controller will turn it down."""
    status = run.observer.products.get(product)
    if status is None or (status.finished is not None and not status.inside) or removed == (at is not None):
        return
    if at is not None:
        if at not in run.layout.station:
            return
        bound = (each.id for each in run.observer.products.values() if each.moving_to == at)
        if len({*run.plant.floor.holders[at], *bound} - {product}) >= run.layout.station[at].slots:
            raise HTTPException(409, f"{at} is full")
    run.plant.relocate(product, at)


def operator_routes(plant: LivePlant) -> APIRouter:
    answers = {409: "The controller turned it down", 503: "No controller answers"}
    router = APIRouter(
        prefix="/api", responses={code: {"description": text} for code, text in answers.items()}
    )
    topics = plant.topics

    @router.post("/orders/submit")
    async def submit(who: Asking, order: WorkOrder) -> Done:
        """Order one product. The same id twice is one product."""
        await plant.ask(topics.submit, Submit(**order.model_dump(), by=who.name))
        return _done("submit", order.id, who)

    @router.post("/orders/cancel")
    async def cancel(who: Asking, id: Id) -> Done:
        """Give up an order. A product in the plant is unloaded where it stands."""
        await plant.ask(topics.cancel, Cancel(id=id, by=who.name))
        return _done("cancel", id, who)

    @router.post("/orders/prioritise")
    async def prioritise(
        who: Asking, id: Id, priority: Annotated[int, Body(ge=-MAX_PRIORITY, le=MAX_PRIORITY)]
    ) -> Done:
        """Higher goes first."""
        await plant.ask(topics.prioritise, Prioritise(id=id, priority=priority, by=who.name))
        return _done("prioritise", id, who)

    @router.post("/orders/locate")
    async def locate(
        who: Asking,
        id: Id,
        at: Annotated[Name | None, Body()] = None,
        removed: Annotated[bool, Body()] = False,
        processed: Annotated[bool, Body()] = False,
        verdict: Annotated[Name | None, Body()] = None,
    ) -> Done:
        """Say where a product really is, and whether its work there is done; or that it was taken out."""
        if run := plant.simulation:
            _move_by_hand(run, id, at, removed)
        word = Locate(id=id, at=at, removed=removed, processed=processed, verdict=verdict, by=who.name)
        await plant.ask(topics.locate, word)
        return _done("locate", id, who)

    @router.post("/stations/maintenance")
    async def maintenance(
        who: Asking,
        id: Id,
        active: Annotated[bool, Body()],
        reason: Annotated[Reason | None, Body()] = None,
        back_in: Annotated[Seconds | None, Body()] = None,
    ) -> Done:
        """Take a station or a resource out of use, or put it back. Products inside finish and leave."""
        request = Maintenance(active=active, reason=reason, back_in=back_in, by=who.name)
        await plant.ask(topics.maintenance(id), request)
        return _done("maintain" if active else "reinstate", id, who)

    @router.post("/alarms/acknowledge")
    async def acknowledge(
        who: Asking,
        ids: Annotated[frozenset[str], Body()] = frozenset(),
        through: Annotated[int, Body(ge=0)] = 0,
    ) -> Done:
        """Mark alarms as seen: those with these ids, and those with a `number` up to `through`."""
        found = plant.acknowledge(ids, through)
        return _done("acknowledge", " ".join(found[:20]), who) if found else Done()

    return router


def simulation_routes(run: Simulation) -> APIRouter:
    router = APIRouter(prefix="/api/simulation")

    def checked(id: str) -> str:
        if not run.layout.has_equipment(id) and id not in run.layout.link_names:
            raise HTTPException(404, run.layout.unknown_equipment(id))
        return id

    @router.post("/fail")
    async def fail(who: Asking, id: Id) -> Done:
        """Fail a station, a resource, or a link given as `a->b`."""
        run.plant.fail(checked(id))
        return _done("fail", id, who)

    @router.post("/repair")
    async def repair(who: Asking, id: Id) -> Done:
        """Repair a station, a resource or a link."""
        run.plant.repair(checked(id))
        return _done("repair", id, who)

    @router.post("/clock")
    async def clock(
        speed: Annotated[float | None, Body(gt=0, le=MAX_SPEED)] = None,
        paused: Annotated[bool | None, Body()] = None,
    ) -> Done:
        """Pause, go on, or set the simulated seconds a second."""
        if not run.is_adjustable:
            raise HTTPException(409, "hosts in processes of their own keep their own time")
        run.adjust(speed, paused)
        return Done()

    return router
