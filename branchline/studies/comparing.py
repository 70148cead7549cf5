"""Comparing policies from Python."""

import os
from collections.abc import Callable, Sequence
from os import PathLike

from branchline.files.models import as_scenario
from plant_sim.scenario import Scenario
from plant_sim.studies.comparison import Comparison, contenders, run_study
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import POLICIES, Policy
from pta_mpc.model.values import MAX_AMOUNT

DEFAULT_POLICIES: tuple[Policy, ...] = ("cost", "pcm", "centrality", "reliability")
DEFAULT_RUNS = 200


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compare(
    scenario: str | PathLike[str] | Scenario | tuple[Scenario, Layout],
    *,
    policies: Sequence[Policy] = DEFAULT_POLICIES,
    beta: float | None = None,
    betas: Sequence[float] = (),
    stranding_prices: Sequence[float] = (),
    runs: int = DEFAULT_RUNS,
    seed: int = 0,
    jobs: int = 1,
    progress: Callable[[int], None] = lambda done: None,
) -> Comparison:
    """Run a scenario, given as for `simulate`, many times under each policy with the same failures.

    `beta`, or several as `betas`, and `stranding_prices` default to the scenario's. More than one job
    starts processes, so a script then needs `if __name__ == "__main__"`. `progress` is told how many
    more runs are done.

    >>> import branchline as bl, networkx as nx
    >>> layout = bl.Layout.from_networkx(nx.DiGraph([("in", "saw"), ("saw", "out")]))
    >>> scenario = bl.Scenario(layout=layout, products=[{"id": "p", "start": "in", "steps": ["out"]}])
    >>> comparison = bl.compare(scenario, policies=["cost", "pcm"], beta=2, runs=5)
    >>> [(row["policy"], row["beta"], row["delivered"]) for row in comparison.rows()]
    [('cost', None, 1.0), ('pcm', 2.0, 1.0)]
    """
    loaded, layout = as_scenario(scenario)
    if beta is not None and betas:
        raise InputError("give either beta or betas")
    betas = betas if beta is None else [beta]
    if stranger := next((policy for policy in policies if policy not in POLICIES), None):
        raise InputError(unknown("policy", stranger, POLICIES))
    if not all(0 <= number <= MAX_AMOUNT for number in (*betas, *stranding_prices)):
        raise InputError("each β and stranding price must be a finite number from 0 up")
    if stranding_prices and "reliability" not in policies:
        raise InputError("a stranding price counts only for the policy reliability")
    if betas and set(policies) <= {"cost", "reliability"}:
        raise InputError("β counts only for the policies pcm, centrality and centrality-additive")
    field = contenders(policies, betas or [loaded.beta], stranding_prices or [loaded.stranding_price])
    return run_study(layout, loaded, field, range(seed, seed + runs), max(1, jobs), progress)
