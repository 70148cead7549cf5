"""All the figures of a run, simulated or real. Times are seconds from its start."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import BaseModel, Field, SkipValidation

from bus.messages import ProductStatus
from plant_sim.figures.products import Flow, ProductReport, flow_of, is_counted, product_report
from plant_sim.figures.spans import Window, times_out
from plant_sim.figures.stations import Load, Shares, ranked, resource_shares, station_figures
from plant_sim.visits import Outage, Visit, VisitLog, as_of
from pta_mpc.model.layout import Layout

MAX_TYPES = 50


class Results(BaseModel):
    """The figures of a simulation or of a recorded shift. Times are seconds from its start."""

    products: list[ProductReport]
    delivered: int
    duration: float
    throughput: float
    """Delivered products a second after the warm-up: up to the last delivery, or to the end if `stopped`."""
    lead_time: float | None
    """The mean from order to delivery, of the products delivered after the warm-up."""
    blocked_time: float
    """The sum over products of the time for which they had no route."""
    reroutes: int
    moves: int
    utilisation: dict[str, float]
    """The share of its capacity that each finite station spent processing."""
    failed: list[str]
    """The stations, links and resources that failed at some time."""
    warm_up: float = 0
    measured: float = 0
    """The seconds after the warm-up that the figures cover."""
    stopped: bool = False
    """The run was stopped with work still to do."""
    flow: Flow = Flow()
    types: dict[str, Flow] = Field(default_factory=dict)
    """The same by product type, if there are from 2 to 50."""
    bottleneck: str | None = None
    stations: dict[str, Shares] = Field(default_factory=dict)
    loads: dict[str, Load] = Field(default_factory=dict)
    """Of the stations that were visited or out of use."""
    resources: dict[str, float] = Field(default_factory=dict)
    """The share of each resource that was held."""
    visits: Annotated[list[Visit], SkipValidation] = Field(default_factory=list, exclude=True, repr=False)
    """In the order of arrival. This and the next three are left out of the JSON."""
    outages: Annotated[list[Outage], SkipValidation] = Field(default_factory=list, exclude=True, repr=False)
    steps: Annotated[dict[str, tuple[str, ...]], SkipValidation] = Field({}, exclude=True, repr=False)
    """Each product's order."""
    layout: Annotated[Layout | None, SkipValidation] = Field(None, exclude=True, repr=False)

    @property
    def window(self) -> Window:
        return Window(self.warm_up, self.warm_up + self.measured)


def journeys_of(visits: Sequence[Visit]) -> dict[str, list[Visit]]:
    journeys: defaultdict[str, list[Visit]] = defaultdict(list)
    for visit in visits:
        journeys[visit.product].append(visit)
    return dict(journeys)


def measure(
    layout: Layout,
    statuses: Sequence[ProductStatus],
    log: VisitLog,
    *,
    start: float,
    duration: float,
    warm_up: float,
    stopped: bool,
    lots: Mapping[str, str],
) -> Results:
    """`start` is the run's start on the controller's clock. A product without a type has its lot's id."""
    window = Window(warm_up, duration if log.full_at is None else min(duration, log.full_at))
    visits = as_of(duration, log.visits, {status.id: status for status in statuses})
    journeys, failed = journeys_of(visits), times_out(log.outages, Window(0, duration), "failure")
    products = []
    by_type: defaultdict[str, list[ProductReport]] = defaultdict(list)
    for status in statuses:
        journey = journeys.get(status.id, [])
        type = status.order.type or lots.get(status.id)
        products.append(product_report(status, journey, failed, start, duration, type))
        by_type[type or ""].append(products[-1])
    deliveries = [each.finished or 0 for each in products if each.status == "delivered"]
    last = max((time for time in deliveries if is_counted(time, window)), default=0)
    period = (window.end if stopped else last) - warm_up
    flow = flow_of(products, journeys, window, period)
    awaited = {name for status in statuses if status.waiting for name in status.waiting.repairs}
    shares, loads = station_figures(layout, visits, log.outages, window, awaited)
    limited = (station.id for station in layout.stations if station.capacity != "unlimited")
    several = 2 <= len(by_type) <= MAX_TYPES
    return Results(
        products=products,
        delivered=len(deliveries),
        duration=duration,
        throughput=flow.throughput,
        lead_time=flow.lead_time.mean if flow.lead_time else None,
        blocked_time=sum(product.blocked_time for product in products),
        reroutes=sum(product.reroutes for product in products),
        moves=len(visits) - len(journeys),
        utilisation={name: shares[name].working for name in limited} if window.length else {},
        failed=sorted(failed),
        warm_up=warm_up,
        measured=window.length,
        stopped=stopped,
        flow=flow,
        types={name: flow_of(own, journeys, window, period) for name, own in by_type.items() if several},
        bottleneck=next(iter(ranked(layout, loads)), None),
        stations=shares,
        loads=loads,
        resources=resource_shares(layout, journeys.values(), window),
        visits=visits,
        outages=log.outages,
        steps={status.id: tuple(map(str, status.order.steps)) for status in statuses},
        layout=layout,
    )
