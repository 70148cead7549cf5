"""One run of one variant, reduced to the figures that a study compares."""

from statistics import fmean
from typing import NamedTuple

from plant_sim.runs.virtual import VirtualRun
from plant_sim.scenario import Scenario
from pta_mpc.model.layout import Layout


class Variant(NamedTuple):
    scenario: Scenario
    layout: Layout

    @property
    def products(self) -> int:
        return sum(lot.count or 1 for lot in self.scenario.products)

    @property
    def can_fail(self) -> bool:
        """Whether anything fails at random."""
        return self.scenario.random_failures and self.layout.has_failure_rates


class Outcome(NamedTuple):
    delivered: float
    stranded: float
    lost: float
    """The share of products that will never be delivered."""
    price: float | None
    lead_time: float | None
    throughput: float
    work_in_progress: float
    objections: int
    rejection: str | None
    """Why the first order that was rejected was rejected."""
    had_failure: bool
    """Whether a station failed at random."""
    depends_on_seed: bool


def play(variant: Variant, seed: int) -> Outcome:
    run = VirtualRun(variant.layout, variant.scenario, seed)
    report = run.finish()
    delivered = [each for each in report.products if each.status == "delivered"]
    # A product that is simply under way when the run is stopped is neither delivered nor stranded.
    judged = [
        p for p in report.products if not report.stopped or p.finished is not None or p.status == "blocked"
    ]
    # A verdict's scrap is the process's doing, and no policy's.
    ended = [each for each in report.products if each.status in ("delivered", "scrapped")]
    over = sum(each.finished is not None or not report.stopped for each in report.products)
    return Outcome(
        delivered=len(delivered) / len(judged) if judged else 0,
        stranded=1 - sum(not each.blocked_time for each in ended) / len(judged) if judged else 0,
        lost=(over - len(delivered)) / variant.products,
        price=fmean(each.price or 0 for each in delivered) if delivered else None,
        lead_time=report.lead_time,
        throughput=report.throughput,
        work_in_progress=report.flow.work_in_progress,
        objections=len(report.objections),
        rejection=next((f"product {id!r} is rejected: {why}" for id, why in report.rejected.items()), None),
        had_failure=run.plant.breakdowns > 0,
        depends_on_seed=run.depends_on_seed,
    )
