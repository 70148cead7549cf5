"""Comparing policies from Python."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import get_args

from branchline.files.models import as_scenario
from branchline.simulation import with_overrides
from plant_sim.scenario import Scenario
from plant_sim.studies.comparison import Comparison, contenders, run_study
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import DispatchRule
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.policies.registry import BUILT_IN, check_policy

DEFAULT_POLICIES = ("cost", "pcm", "centrality", "reliability")
DEFAULT_RUNS = 200


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compare(
    scenario: str | PathLike[str] | Scenario | tuple[Scenario, Layout],
    *,
    policies: Sequence[str] = DEFAULT_POLICIES,
    beta: float | None = None,
    betas: Sequence[float] = (),
    stranding_prices: Sequence[float] = (),
    dispatch: Sequence[str] = (),
    runs: int = DEFAULT_RUNS,
    seed: int = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> Comparison:
    """Run a scenario, given as for `simulate`, many times under each policy with the same failures.

    `beta`, or several as `betas`, and `stranding_prices` default to the scenario's. Each rule in
    `dispatch` is tried with each policy, at all stations, in place of the layout's own. More than one job
    starts processes, so a script then needs `if __name__ == "__main__"`. An `executor`, such as a Dask
    client's `get_executor()`, makes the runs instead, with the same result, and is left open. `progress`
    is told how many more runs are done.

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
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            "executor: give a concurrent.futures.Executor, such as a Dask client's get_executor()"
        )
    if executor is not None and jobs > 1:
        raise InputError("give either jobs or an executor")
    loaded = with_overrides(loaded, beta=beta)
    chosen = [check_policy(name) for name in policies]
    if not all(0 <= number <= MAX_AMOUNT for number in (*betas, *stranding_prices)):
        raise InputError("each β and stranding price must be a finite number from 0 up")
    if stranding_prices and not any(policy.uses_stranding_price for policy in chosen):
        names = ", ".join(name for name, policy in BUILT_IN.items() if policy.uses_stranding_price)
        raise InputError(f"a stranding price counts only for the policy {names}")
    if betas and not any(policy.uses_beta for policy in chosen):
        names = ", ".join(name for name, policy in BUILT_IN.items() if policy.uses_beta)
        raise InputError(f"β counts only for the policies {names}")
    known: dict[str, DispatchRule] = {rule: rule for rule in get_args(DispatchRule)}
    rules = [dispatch] if isinstance(dispatch, str) else dispatch
    for name in rules:
        if name not in known:
            raise InputError(unknown("dispatch rule", str(name), known))
    field = contenders(
        policies,
        betas or [loaded.beta],
        stranding_prices or [loaded.stranding_price],
        [known[name] for name in rules],
    )
    return run_study(layout, loaded, field, range(seed, seed + runs), executor or max(1, jobs), progress)
