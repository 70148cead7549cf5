"""What came of a simulation. Times are simulated seconds from its start."""

import math
from collections.abc import Iterator, Mapping
from statistics import fmean

from pydantic import BaseModel

from bus.messages import ProductStatus, Status
from plant_sim.equipment import Plant
from plant_sim.scenario import Expectation, Scenario
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import Policy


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
    reroutes: int
    reason: str | None


class Report(BaseModel):
    policy: Policy
    seed: int
    ok: bool
    """Nothing is unmet, rejected or objected to."""
    products: list[ProductReport]
    delivered: int
    duration: float
    throughput: float
    """Delivered products a second, up to the last delivery."""
    lead_time: float | None
    """The mean from order to delivery."""
    blocked_time: float
    reroutes: int
    moves: int
    utilisation: dict[str, float]
    """The share of its capacity that each finite station spent processing."""
    failed: list[str]
    """The stations and links that failed at some time."""
    rejected: dict[str, str]
    objections: list[str]
    unmet: list[str]


def summarise(
    layout: Layout,
    scenario: Scenario,
    seed: int,
    statuses: list[ProductStatus],
    rejected: dict[str, str],
    plant: Plant,
    start: float,
) -> Report:
    end = max([start, plant.last_active, *(status.finished or start for status in statuses)])
    products = [_product(status, start, end) for status in statuses]
    times = [(each.released, each.finished or 0) for each in products if each.status == "delivered"]
    last = max((finished for _, finished in times), default=0)
    unmet = list(_unmet(scenario, {product.id: product for product in products}))
    return Report(
        policy=scenario.policy,
        seed=seed,
        ok=not (unmet or rejected or plant.objections),
        products=products,
        delivered=len(times),
        duration=end - start,
        throughput=len(times) / last if last else 0,
        lead_time=fmean(finished - released for released, finished in times) if times else None,
        blocked_time=sum(product.blocked_time for product in products),
        reroutes=sum(product.reroutes for product in products),
        moves=plant.floor.moves,
        utilisation={
            station.id: min(1, plant.floor.worked[station.id] / station.slots / (end - start))
            for station in layout.stations
            if station.capacity != "unlimited" and end > start
        },
        failed=sorted(plant.failed),
        rejected=rejected,
        objections=plant.objections,
        unmet=unmet,
    )


def _product(status: ProductStatus, start: float, end: float) -> ProductReport:
    delivered = status.status == "delivered"
    return ProductReport(
        id=status.id,
        status=status.status,
        at=status.at,
        path=list(status.path),
        value=status.value if delivered else None,
        price=status.price if delivered else None,
        kappa=status.kappa if delivered else None,
        released=status.accepted - start,
        finished=None if status.finished is None else status.finished - start,
        blocked_time=status.blocked_time + (max(0, end - status.time) if status.status == "blocked" else 0),
        reroutes=status.reroutes,
        reason=status.reason,
    )


def _unmet(scenario: Scenario, products: Mapping[str, ProductReport]) -> Iterator[str]:
    lots = {lot.id: lot.ids() for lot in scenario.products}
    for name, expected in scenario.expect.get(scenario.policy, {}).items():
        for id in lots.get(name, [name]):
            differences = (
                _differences(expected, products[id]) if id in products else ["it was never accepted"]
            )
            yield from (f"{id}: {difference}" for difference in differences)


def _differences(expected: Expectation, product: ProductReport) -> Iterator[str]:
    for field in ("status", "at", "path"):
        wanted, found = expected.model_dump(mode="json")[field], getattr(product, field)
        if wanted is not None and wanted != found:
            yield f"expected {field} {wanted}, found {found}"
    if expected.value is not None and not math.isclose(expected.value, product.value or 0, rel_tol=1e-5):
        yield f"expected value {expected.value:g}, found {product.value}"
    if expected.finished_by is not None and (
        product.finished is None or product.finished > expected.finished_by
    ):
        yield f"expected to finish by {expected.finished_by:g}, found {product.finished}"
