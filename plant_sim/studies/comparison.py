"""What came of each variant of a study, and how it differs from the first."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, Field

from plant_sim.studies.intervals import CONFIDENCE, Estimate, flattened, of_difference, of_mean, of_share
from plant_sim.studies.outcome import Outcome, Variant
from plant_sim.studies.study import Ending


class Contender(BaseModel, frozen=True):
    """What sets a variant apart."""

    policy: str
    beta: float | None = None
    """None where the policy has no use for it."""
    stranding_price: float | None = None
    dispatch: str | None = Field(None, exclude_if=lambda rule: rule is None)
    """For all stations. None: the layout's own rules."""
    scenario: str | None = None
    """Its file, as it was given. Of several scenarios, one that has no file has a number."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """By path, the values that were set or varied. Times are seconds."""
    written: dict[str, str] = Field(default_factory=dict, exclude=True)
    """The same values as the user wrote them."""

    @property
    def label(self) -> str:
        """The policy with its weights, and the dispatch rule."""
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
    """The difference to the first variant, run by run, which is sharper than comparing intervals."""
    objections: int
    throughput_vs_first: Estimate | None = None
    lead_time_vs_first: Estimate | None = None
    work_in_progress: Estimate | None = None
    """The mean number of products inside the plant."""

    def row(self) -> dict[str, Any]:
        return flattened(self)


class Comparison(BaseModel):
    """How each variant did over the same seeded runs, with confidence intervals."""

    version: int = 1
    plant: str
    runs: int
    seed: int
    """Of the first run; the others count up from it."""
    products: int
    """In each run of the first variant."""
    confidence: float = CONFIDENCE
    results: list[Standing]
    varied: list[str] = Field(default_factory=list)
    """The paths that were given values to try."""
    ending: Ending = "runs"
    """Why there are no more runs. `certain` means that nothing was left to chance."""
    findings: list[str] = Field(default_factory=list)
    """Which variant is better and by how much, in words."""

    def rows(self) -> list[dict[str, Any]]:
        """Return a plain row for each variant. An estimate `x` fills `x`, `x_low` and `x_high`."""
        return [standing.row() for standing in self.results]


def standing(
    contender: Contender, variant: Variant, own: Sequence[Outcome], first: Sequence[Outcome]
) -> Standing:
    """Return a variant's figures, from its outcomes and those of the first variant with the same seeds."""

    def column(outcomes: Sequence[Outcome], name: str) -> list[Any]:
        return [getattr(each, name) for each in outcomes]

    def share(name: str, together: bool) -> Estimate:
        values = column(own, name)
        if len(own) > 1 and len(set(values)) == 1 and not own[0].depends_on_seed:
            return Estimate(mean=values[0], low=values[0], high=values[0])
        return of_share(values, variant.products, together)

    means = {
        name: of_mean(column(own, name)) for name in ("price", "lead_time", "throughput", "work_in_progress")
    }
    differences = {
        f"{name}_vs_first": None if own is first else of_difference(column(own, name), column(first, name))
        for name in ("stranded", "throughput", "lead_time")
    }
    return Standing(
        **dict(contender),
        **means,
        **differences,
        delivered=share("delivered", _can_lose_many(variant)),
        stranded=share("stranded", variant.can_fail),
        objections=sum(each.objections for each in own),
    )


def _can_lose_many(variant: Variant) -> bool:
    """Return whether one random failure can keep many products of a run from being delivered."""
    scenario, layout = variant
    expiring = layout.has_time_bounds or any(lot.deadline is not None for lot in scenario.products)
    lasting = scenario.until is not None or any(each.mtbf and not each.mttr for each in layout.stations)
    return variant.can_fail and (expiring or lasting)
