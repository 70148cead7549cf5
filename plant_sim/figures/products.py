"""How products spent a run: one by one, and as a flow."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from pydantic import BaseModel

from bus.messages import ProductStatus, Status
from plant_sim.figures.spans import Span, Times, Window, total
from plant_sim.visits import Visit
from pta_mpc.model.steps import Step


class ProductReport(BaseModel):
    id: str
    status: Status
    at: str | None
    path: list[str]
    value: float | None
    """The `pcm` V of a delivered product's path."""
    price: float | None
    kappa: float | None
    released: float
    finished: float | None
    blocked_time: float
    """Seconds for which it had no route. Standing in a queue is part of `waiting`."""
    reroutes: int
    reason: str | None
    type: str | None = None
    loaded: float | None = None
    working: float = 0
    """This and the next two are seconds, and add up to the time from `released` to its end or the run's."""
    moving: float = 0
    waiting: float = 0
    lateness: float | None = None
    """Seconds past its `due`, so far if it is unfinished. None without a `due`, or if it was given up."""


class LeadTime(BaseModel):
    """Seconds from order to delivery."""

    mean: float
    p95: float
    """The least time that 95% of the products keep to."""
    working: float
    """This and the next two are means, and add up to `mean`."""
    moving: float
    waiting: float


class Lateness(BaseModel):
    products: int
    """Those with a `due` that were delivered, or are unfinished and past it."""
    late: int
    mean: float
    """Seconds, over the late ones."""
    most: float


class Flow(BaseModel):
    """The figures of some products, after the warm-up."""

    delivered: int = 0
    scrapped: int = 0
    throughput: float = 0
    """Products a second."""
    lead_time: LeadTime | None = None
    work_in_progress: float = 0
    """The mean number of products inside the plant."""
    most_in_progress: int = 0
    queued: float = 0
    """The mean number of products that were ordered and not yet loaded."""
    lateness: Lateness | None = None


def product_report(
    status: ProductStatus,
    journey: Sequence[Visit],
    failed: Mapping[str, Times],
    start: float,
    end: float,
    type: str | None,
) -> ProductReport:
    """`start` is the run's start on the controller's clock. `end` counts from it, as the visits' times do."""
    delivered = status.status == "delivered"
    released, finished = status.accepted - start, None if status.finished is None else status.finished - start
    life = Window(released, end if finished is None else finished)
    working, moving = _working_and_moving(status, journey, failed, life)
    due, given_up = status.order.due, finished is not None and not delivered
    still_blocked = max(0, start + end - status.time) if status.status == "blocked" else 0
    return ProductReport(
        id=status.id,
        status=status.status,
        at=status.at,
        path=list(status.path),
        value=status.value if delivered else None,
        price=status.price if delivered else None,
        kappa=status.kappa if delivered else None,
        released=released,
        finished=finished,
        blocked_time=status.blocked_time + still_blocked,
        reroutes=status.reroutes,
        reason=status.reason,
        type=type,
        loaded=journey[0].entered if journey else None,
        working=working,
        moving=moving,
        waiting=max(0, life.length - working - moving),
        lateness=None if due is None or given_up else max(0, life.length - due),
    )


def work_stations(steps: Sequence[str | Step], journey: Sequence[Visit]) -> set[str]:
    """Where a stay without operations is work, and not passing through.

    Those are the stations that the order names. If it names nothing but its end, all stays are work.
    """
    if len(steps) > 1 or any(visit.operations for visit in journey):
        return set(map(str, steps))
    return {visit.station for visit in journey}


def _working_and_moving(
    status: ProductStatus, journey: Sequence[Visit], failed: Mapping[str, Times], life: Window
) -> tuple[float, float]:
    named = work_stations(status.order.steps, journey)
    working, moving = 0.0, total(life.clip((visit.left, visit.gone) for visit in journey))
    for visit in journey:
        end = life.end if visit.ended is None else min(visit.ended, life.end)
        if end > visit.started:
            times = failed.get(visit.station)
            stay = times.outside([(visit.started, end)]) if times else end - visit.started
            if visit.operations or visit.station in named:
                working += stay
            else:
                moving += stay
    return working, moving


def flow_of(
    products: Sequence[ProductReport], journeys: Mapping[str, Sequence[Visit]], window: Window, period: float
) -> Flow:
    """`period` is the time that the throughput is taken over."""
    done = [p for p in products if p.status == "delivered" and is_counted(p.finished or 0, window)]
    inside = window.clip(time_inside(journeys[p.id]) for p in products if p.id in journeys)
    queued = window.clip((p.released, p.finished if p.loaded is None else p.loaded) for p in products)
    judged = [p.lateness for p in done if p.lateness is not None]
    judged += (p.lateness for p in products if p.finished is None and p.lateness)
    late = [seconds for seconds in judged if seconds > 1e-6]
    lateness = Lateness(
        products=len(judged), late=len(late), mean=fmean(late or [0]), most=max(late, default=0)
    )
    return Flow(
        delivered=len(done),
        scrapped=sum(p.status == "scrapped" and is_counted(p.finished or 0, window) for p in products),
        throughput=len(done) / period if period > 0 else 0,
        lead_time=_lead_time(done) if done else None,
        work_in_progress=total(inside) / window.length if window.length else 0,
        most_in_progress=max((count for _, count in head_count(inside)), default=0),
        queued=total(queued) / window.length if window.length else 0,
        lateness=lateness if judged else None,
    )


def is_counted(finished: float, window: Window) -> bool:
    """A delivery at the very end of a warm-up belongs to it."""
    return (finished > window.start or not window.start) and finished <= window.end


def time_inside(journey: Sequence[Visit]) -> tuple[float, float | None]:
    return journey[0].approached, journey[-1].gone


def head_count(spans: Iterable[Span]) -> list[tuple[float, int]]:
    """How many of the spans last, from each time at which that changes."""
    changes: Counter[float] = Counter()
    for start, end in spans:
        changes[start] += 1
        changes[end] -= 1
    steps, count = [], 0
    for time in sorted(changes):
        count += changes[time]
        steps.append((time, count))
    return steps


def _lead_time(products: Sequence[ProductReport]) -> LeadTime:
    times = sorted((product.finished or 0) - product.released for product in products)
    return LeadTime(
        mean=fmean(times),
        p95=times[math.ceil(len(times) * 95 / 100) - 1],
        working=fmean(product.working for product in products),
        moving=fmean(product.moving for product in products),
        waiting=fmean(product.waiting for product in products),
    )
