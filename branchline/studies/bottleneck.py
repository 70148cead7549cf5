"""Finding what limits a plant's throughput, by trying each likely cure."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from pydantic import BaseModel

from branchline.files.models import as_scenario
from branchline.simulation import GivenScenario
from branchline.studies.comparing import workers_of
from branchline.studies.cures import SPEED_UP, Kind, trials, with_more_orders
from branchline.studies.findings import NEARLY, change, ending, listed, percentage, sign
from plant_sim.runs.virtual import run_virtual
from plant_sim.studies.intervals import Estimate, flattened, of_difference, of_mean
from plant_sim.studies.outcome import Outcome, Variant
from plant_sim.studies.study import Ending, Study
from pta_mpc.model.errors import InputError

FEWEST_PRODUCTS = 2


class Cure(BaseModel):
    description: str
    kind: Kind
    target: str
    """The id of the station or the resource that is changed, or `max_products`."""
    throughput_gain: Estimate
    """Products a second, run by run against the plant as it is."""
    lead_time_change: Estimate | None


class Cures(BaseModel):
    """The likely cures of a plant's bottleneck, ranked by the throughput that each has gained."""

    version: int = 1
    plant: str
    runs: int
    seed: int
    ending: Ending
    throughput: Estimate
    """Delivered products a second, as the plant is."""
    bottleneck: str | None
    """The target of the best cure. None if no cure clearly gains 1%."""
    busiest: str | None
    """The station that was busiest in the first run."""
    cures: list[Cure]
    """The best is first."""
    findings: list[str]

    def rows(self) -> list[dict[str, Any]]:
        """Return a plain row for each cure, best first. An estimate `x` fills `x`, `x_low` and `x_high`."""
        return [flattened(cure) for cure in self.cures]


def find_cures(
    scenario: GivenScenario,
    *,
    runs: int | None = None,
    precision: float | str | None = None,
    seed: int = 0,
    jobs: int = 1,
    executor: Executor | None = None,
) -> Cures:
    """Find the bottleneck by experiment: try each likely cure, and rank them by the throughput gained.

    A cure is a machine that is 10% faster, a twin of it, one more slot, or one more of a resource. The
    arguments are those of `compare`.

    >>> import branchline as bl, networkx as nx
    >>> graph = nx.DiGraph([("in", "saw"), ("saw", "out")])
    >>> graph.nodes["saw"].update(duration=60)
    >>> lot = {"id": "p", "start": "in", "steps": ["out"], "count": 10}
    >>> bl.find_cures(bl.Scenario(layout=bl.Layout.from_networkx(graph), products=[lot])).bottleneck
    'saw'
    """
    experiment = Experiment(Variant(*as_scenario(scenario)), seed, runs, precision)
    for _ in experiment.run(workers_of(jobs, executor)):
        pass
    return experiment.cures()


class Experiment(Study):
    """A study of a plant as it is, with each cure, and with more orders."""

    def __init__(self, plant: Variant, seed: int, runs: int | None, precision: float | str | None) -> None:
        if plant.products < FEWEST_PRODUCTS:
            raise InputError(
                "throughput needs a scenario with a stream of orders, and this has one product at most"
            )
        plant = plant._replace(scenario=plant.scenario.model_copy(update={"expect": {}, "layout": ""}))
        super().__init__([plant], seed, runs, precision)
        pilot = run_virtual(plant.layout, plant.scenario, seed)
        for product, cause in pilot.rejected.items():
            raise InputError(f"product {product!r} is rejected: {cause}")
        self._busiest, self._trials = pilot.bottleneck, list(trials(plant, pilot))
        self._has_more_orders = False
        self.variants += [each.variant for each in self._trials]
        if busier := with_more_orders(plant):
            self._has_more_orders = True
            self.variants.append(busier)

    def cures(self) -> Cures:
        """Return the results of the runs so far, of which there must be one."""
        as_it_is, *others = self.outcomes()
        throughput = of_mean([each.throughput for each in as_it_is])
        assert throughput
        ranking = sorted(
            zip(self._trials, others, strict=False), key=lambda each: -_gain(each[1], as_it_is).mean
        )
        cures = [
            Cure(
                description=trial.description,
                kind=trial.kind,
                target=trial.target,
                throughput_gain=_gain(own, as_it_is),
                lead_time_change=of_difference([o.lead_time for o in own], [o.lead_time for o in as_it_is]),
            )
            for trial, own in ranking
        ]
        is_luck = self.runs == 1 and as_it_is[0].depends_on_seed
        helpful = [
            (cure, own)
            for cure, (_, own) in zip(cures, ranking, strict=True)
            if not is_luck and _helps(cure.throughput_gain, throughput)
        ]
        if is_luck:
            found = ["One run cannot tell a cure from chance; make more runs."]
        else:
            found = list(self._findings(throughput, cures, helpful))
            if self._has_more_orders and _helps(
                gain := _gain(others[-1], as_it_is), throughput, (SPEED_UP - 1) / 2
            ):
                found.append(
                    f"The orders limit the output: if they come {SPEED_UP - 1:.0%} faster, throughput is "
                    f"{change(gain, throughput.mean, 'higher', 'lower')}. "
                    "Order more to find the plant's own limit."
                )
        return Cures(
            plant=self.variants[0].layout.name,
            runs=self.runs,
            seed=self.seed,
            ending=self.ending,
            throughput=throughput,
            bottleneck=helpful[0][0].target if helpful else None,
            busiest=self._busiest,
            cures=cures,
            findings=[*found, *ending(self)],
        )

    def _findings(
        self, throughput: Estimate, cures: list[Cure], helpful: list[tuple[Cure, list[Outcome]]]
    ) -> Iterator[str]:
        if not helpful:
            most = max((cure.throughput_gain.ends[1] for cure in cures), default=0)
            if not throughput.mean:
                yield "Nothing was delivered after the warm-up; `simulate` shows why."
            elif most < NEARLY * throughput.mean:
                yield f"No single cure gains as much as {NEARLY:.0%} of throughput."
            else:
                share = percentage(most / throughput.mean)
                yield f"The runs show no clear gain, though a cure may gain up to {share}."
            return
        (best, outcomes), *rest = helpful
        gain = change(best.throughput_gain, throughput.mean, "higher", "lower")
        yield f"The bottleneck is {best.target}: with {best.description}, throughput is {gain}."
        if level := [cure for cure, own in rest if not sign(_gain(outcomes, own))]:
            yield f"The runs cannot tell that from {listed([cure.description for cure in level])}."
        if self._busiest not in (None, best.target, *(cure.target for cure in level)):
            gains = [cure.throughput_gain.mean for cure, _ in helpful if cure.target == self._busiest]
            share = percentage(gains[0] / throughput.mean) if gains and throughput.mean else "nothing clear"
            yield f"The busiest station is {self._busiest}, but its best cure gains less: {share}."


def _gain(own: list[Outcome], other: list[Outcome]) -> Estimate:
    gain = of_difference([each.throughput for each in own], [each.throughput for each in other])
    assert gain
    return gain


def _helps(gain: Estimate, throughput: Estimate, share: float = NEARLY) -> bool:
    return sign(gain) > 0 and gain.mean >= share * throughput.mean
