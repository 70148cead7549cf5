"""Many seeded runs of one scenario under several policies, each meeting the same failures."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from plant_sim.runs.virtual import run_virtual
from plant_sim.scenario import Scenario
from plant_sim.studies.intervals import CONFIDENCE, Estimate, of_mean, of_share
from plant_sim.studies.workers import spread
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import DispatchRule
from pta_mpc.policies.registry import find_policy

MAX_RUNS = 1_000_000
MAX_CONTENDERS = 100


class Contender(BaseModel, frozen=True):
    policy: str
    beta: float | None = None
    """None where the policy has no use for it."""
    stranding_price: float | None = None
    dispatch: DispatchRule | None = Field(None, exclude_if=lambda rule: rule is None)
    """For all stations. None: the layout's own rules."""

    @property
    def label(self) -> str:
        rule = f", dispatch {self.dispatch}" if self.dispatch else ""
        if self.stranding_price is not None:
            return f"{self.policy} at {self.stranding_price:g}{rule}"
        return self.policy + ("" if self.beta is None else f" β={self.beta:g}") + rule


class Standing(Contender, frozen=True):
    delivered: Estimate
    """The share of products."""
    stranded: Estimate
    """The share that were blocked at some time, or neither delivered nor scrapped on a verdict."""
    price: Estimate | None
    """This and the lead time are a run's mean over its delivered products."""
    lead_time: Estimate | None
    throughput: Estimate | None
    """Delivered products a second."""
    stranded_vs_first: Estimate | None
    """The difference to the first contender, run by run, which is sharper than comparing intervals."""
    objections: int

    def row(self) -> dict[str, Any]:
        row: dict[str, Any] = {}
        for name, value in self:
            if Standing.model_fields[name].annotation in (Estimate, Estimate | None):
                for suffix, part in (("", "mean"), ("_low", "low"), ("_high", "high")):
                    row[name + suffix] = getattr(value, part, None)
            elif name != "dispatch" or value:
                row[name] = value
        return row


class Comparison(BaseModel):
    """How each policy did over the same seeded runs, with confidence intervals."""

    version: int = 1
    plant: str
    runs: int
    seed: int
    """Of the first run; the others count up from it."""
    products: int
    """In each run."""
    confidence: float = CONFIDENCE
    results: list[Standing]

    def rows(self) -> list[dict[str, Any]]:
        """A plain row for each policy and setting. An estimate `x` fills `x`, `x_low` and `x_high`."""
        return [standing.row() for standing in self.results]


class _Outcome(NamedTuple):
    delivered: float
    stranded: float
    price: float | None
    lead_time: float | None
    throughput: float
    objections: int


class _Chance(NamedTuple):
    """What a random failure can do to many products of a run at once."""

    strands: bool
    loses: bool


def _chance(layout: Layout, scenario: Scenario) -> _Chance:
    failing = [station for station in layout.stations if station.mtbf and scenario.random_failures]
    expiring = layout.has_time_bounds or any(lot.deadline is not None for lot in scenario.products)
    lasting = scenario.until is not None or not all(station.mttr for station in failing)
    return _Chance(strands=bool(failing), loses=bool(failing) and (expiring or lasting))


def contenders(
    policies: Sequence[str],
    betas: Sequence[float],
    stranding_prices: Sequence[float | None],
    rules: Sequence[DispatchRule | None] = (),
) -> list[Contender]:
    found = [
        Contender(policy=policy.name, beta=beta, stranding_price=price, dispatch=rule)
        for policy in map(find_policy, policies)
        for beta in (betas if policy.uses_beta else [None])
        for price in (stranding_prices if policy.uses_stranding_price else [None])
        for rule in rules or (None,)
    ]
    return list(dict.fromkeys(found))


def run_study(
    layout: Layout,
    scenario: Scenario,
    field: Sequence[Contender],
    seeds: range,
    workers: int | Executor,
    progress: Callable[[int], None],
) -> Comparison:
    """`progress` is told how many more seeds are done."""
    if not scenario.products:
        raise InputError("the scenario has no products to compare")
    if not 1 <= len(seeds) <= MAX_RUNS or not 1 <= len(field) <= MAX_CONTENDERS:
        raise InputError(f"give 1 to {MAX_RUNS:,} runs, and 1 to {MAX_CONTENDERS} policies and settings")
    layouts = {rule: _under(layout, rule) for rule in {each.dispatch for each in field}}
    play = partial(_play, [(layouts[each.dispatch], _setting(scenario, each)) for each in field])
    rows = spread(play, seeds, workers, [each.policy for each in field], progress)
    products = sum(lot.count or 1 for lot in scenario.products)
    columns = list(zip(*rows, strict=True))
    chance = _chance(layout, scenario)
    results = [
        _standing(each, own, columns[0], products, chance) for each, own in zip(field, columns, strict=True)
    ]
    return Comparison(plant=layout.name, runs=len(seeds), seed=seeds[0], products=products, results=results)


def _under(layout: Layout, rule: DispatchRule | None) -> Layout:
    if rule is None:
        return layout
    document = layout.model_dump(exclude={"stations": {"__all__": {"dispatch"}}})
    return Layout.model_validate(document | {"dispatch": rule})


def _setting(scenario: Scenario, contender: Contender) -> Scenario:
    cleared = dict.fromkeys(Contender.model_fields.keys() - {"dispatch"})
    products = tuple(lot.model_copy(update=cleared) for lot in scenario.products)
    update = {
        **contender.model_dump(exclude_none=True, exclude={"dispatch"}),
        "products": products,
        "expect": {},
    }
    # A lone product is a test of the way through, as an exact stranding rate is.
    alone = sum(lot.count or 1 for lot in products) == 1
    if alone and "random_failures_from" not in scenario.model_fields_set:
        update["random_failures_from"] = "first-move"
    return scenario.model_copy(update=update)


def _play(settings: list[tuple[Layout, Scenario]], seeds: range) -> list[list[_Outcome]]:
    return [[_outcome(layout, scenario, seed) for layout, scenario in settings] for seed in seeds]


def _outcome(layout: Layout, scenario: Scenario, seed: int) -> _Outcome:
    report = run_virtual(layout, scenario, seed)
    for product, cause in report.rejected.items():
        raise InputError(f"product {product!r} is rejected: {cause}")
    delivered = [each for each in report.products if each.status == "delivered"]
    # A product that is simply under way when the run is stopped is neither delivered nor stranded.
    judged = [
        p for p in report.products if not report.stopped or p.finished is not None or p.status == "blocked"
    ]
    # A verdict's scrap is the process's doing, and no policy's.
    ended = [each for each in report.products if each.status in ("delivered", "scrapped")]
    return _Outcome(
        delivered=len(delivered) / len(judged) if judged else 0,
        stranded=1 - sum(not each.blocked_time for each in ended) / len(judged) if judged else 0,
        price=fmean(each.price or 0 for each in delivered) if delivered else None,
        lead_time=report.lead_time,
        throughput=report.throughput,
        objections=len(report.objections),
    )


def _standing(
    contender: Contender, own: Sequence[_Outcome], first: Sequence[_Outcome], products: int, chance: _Chance
) -> Standing:
    differences = [mine.stranded - other.stranded for mine, other in zip(own, first, strict=True)]
    return Standing(
        **contender.model_dump(),
        delivered=of_share([each.delivered for each in own], products, chance.loses),
        stranded=of_share([each.stranded for each in own], products, chance.strands),
        price=of_mean([each.price for each in own if each.price is not None]),
        lead_time=of_mean([each.lead_time for each in own if each.lead_time is not None]),
        throughput=of_mean([each.throughput for each in own]),
        stranded_vs_first=None if own is first else of_mean(differences),
        objections=sum(each.objections for each in own),
    )
