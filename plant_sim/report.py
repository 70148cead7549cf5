"""What came of a simulation. Times are simulated seconds from its start."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from bus.messages import ProductStatus
from plant_sim.equipment import Plant
from plant_sim.figures.products import ProductReport
from plant_sim.figures.results import Results, measure
from plant_sim.scenario import Expectation, Scenario
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import Layout


class Report(Results):
    """What came of one simulation. Times are simulated seconds from its start."""

    policy: str
    seed: int
    ok: bool
    """Nothing is unmet, rejected or objected to."""
    rejected: dict[str, str]
    objections: list[str]
    unmet: list[str]

    def rows(self, of: Literal["products", "stations", "visits"] = "products") -> list[dict[str, Any]]:
        """A plain row for each, as `pandas.DataFrame` and `csv.DictWriter` take them."""
        if of == "products":
            return [product.model_dump(mode="json") for product in self.products]
        if of == "stations":
            return [{"station": name, **shares.model_dump()} for name, shares in self.stations.items()]
        if of != "visits":
            raise InputError(unknown("table", str(of), ("products", "stations", "visits")))
        return [
            {"product": visit.product, "station": visit.station}
            | visit.times(self.duration)
            | {"operations": list(visit.operations)}
            for visit in self.visits
        ]


def summarise(
    layout: Layout,
    scenario: Scenario,
    seed: int,
    statuses: list[ProductStatus],
    rejected: dict[str, str],
    plant: Plant,
    stopped_at: float | None,
) -> Report:
    """`stopped_at` is the time from its start at which the run was stopped with work still to do."""
    start = plant.start
    end = max([start, plant.last_active, *(status.finished or start for status in statuses)])
    results = measure(
        layout,
        statuses,
        plant.log,
        start=start,
        duration=max(end - start, stopped_at or 0),
        warm_up=scenario.warm_up,
        stopped=stopped_at is not None,
        lots={id: lot.id for lot in scenario.products if lot.count for id in lot.ids()},
    )
    unmet = list(_unmet(scenario, {product.id: product for product in results.products}))
    return Report(
        **dict(results) | {"moves": plant.floor.moves, "failed": sorted(plant.failed)},
        policy=scenario.policy,
        seed=seed,
        ok=not (unmet or rejected or plant.objections),
        rejected=rejected,
        objections=plant.objections,
        unmet=unmet,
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
