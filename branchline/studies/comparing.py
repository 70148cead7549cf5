"""Comparing scenarios, values and policies from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor

from branchline.simulation import prepared
from branchline.studies.findings import findings
from branchline.studies.labels import dimensions, is_about_routing, names
from branchline.studies.variants import Routing, Scenarios, named, variants
from plant_sim.studies.comparison import Comparison, Contender, standing
from plant_sim.studies.outcome import Outcome, Variant
from plant_sim.studies.study import Study
from pta_mpc.model.errors import InputError


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compare(
    scenario: Scenarios,
    *,
    vary: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    policies: Sequence[str] = (),
    beta: float | None = None,
    betas: Sequence[float] = (),
    stranding_prices: Sequence[float] = (),
    dispatch: Sequence[str] = (),
    runs: int | None = None,
    precision: float | str | None = None,
    seed: int = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> Comparison:
    """Run variants of a plant many times with the same draws, and tell how they differ.

    `scenario` is given as for `simulate`, or is a list of those, or a dictionary of them by name. `vary`
    gives the values to try for each path, and `settings` one value for all variants. Each combination is
    run with each of `policies`, of their `betas` (or one `beta`) and `stranding_prices`, and of the rules
    in `dispatch`. With one scenario and no `vary`, four built-in policies are tried by default.

    It makes `runs` runs of each variant, or stops sooner when every throughput is known to `precision`,
    such as "2%". With neither it takes about a minute, or 200 runs if they are quicker. More than one job
    starts processes, so a script then needs `if __name__ == "__main__"`. An `executor`, such as a Dask
    client's `get_executor()`, makes the runs instead, with the same result, and is left open. `progress`
    is told how many more runs are done.

    >>> import branchline as bl, networkx as nx
    >>> layout = bl.Layout.from_networkx(nx.DiGraph([("in", "saw"), ("saw", "out")]))
    >>> scenario = bl.Scenario(layout=layout, products=[{"id": "p", "start": "in", "steps": ["out"]}])
    >>> comparison = bl.compare(scenario, vary={"stations.saw.duration": [8, 3]})
    >>> print(comparison.findings[0])
    saw.duration=3 is better than saw.duration=8: throughput is 100% higher, and lead time is 50% shorter.
    """
    if beta is not None and (betas or "beta" in {**(settings or {}), **(vary or {})}):
        raise InputError("give either beta or betas")
    scenarios = [(name, prepared(each, beta=beta)) for name, each in named(scenario)]
    routing = Routing(_several(policies), betas, stranding_prices)
    found = variants(scenarios, settings or {}, vary or {}, routing, _several(dispatch))
    contest = Contest(found, list(vary or {}), seed, runs, precision)
    told = 0
    for _ in contest.run(workers_of(jobs, executor)):
        if contest.runs > told:
            progress(contest.runs - told)
            told = contest.runs
    return contest.comparison()


def workers_of(jobs: int, executor: Executor | None) -> int | Executor:
    """Return who is to make the runs: the executor, or else that many processes."""
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor: give a concurrent.futures.Executor, such as a Dask client's get_executor()"
        )
    if executor is not None and jobs > 1:
        raise InputError("give either jobs or an executor")
    return executor or max(1, jobs)


def _several(given: Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else list(given)


class Contest(Study):
    """A study of variants that have names."""

    def __init__(
        self,
        found: Sequence[tuple[Contender, Variant]],
        varied: list[str],
        seed: int,
        runs: int | None,
        precision: float | str | None,
    ) -> None:
        super().__init__([variant for _, variant in found], seed, runs, precision)
        self._contenders, self._varied = [contender for contender, _ in found], varied
        self._names = names(dimensions(self._contenders, varied))

    def check(self, variant: int, outcome: Outcome) -> None:
        if outcome.rejection:
            raise InputError(f"{self._names[variant]}: {outcome.rejection}")

    def comparison(self) -> Comparison:
        """Return the results of the runs so far, of which there must be one."""
        outcomes = self.outcomes()
        each = zip(self._contenders, self.variants, outcomes, strict=True)
        return Comparison(
            plant=self.variants[0].layout.name,
            runs=self.runs,
            seed=self.seed,
            products=self.variants[0].products,
            results=[standing(contender, variant, own, outcomes[0]) for contender, variant, own in each],
            varied=self._varied,
            ending=self.ending,
            findings=findings(self, self._names, is_about_routing(self._contenders, self._varied)),
        )
