"""Running a scenario from Python."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from os import PathLike

from branchline.files.conform import validate_at
from branchline.files.models import as_scenario
from bus.broker import Broker
from bus.topics import DEFAULT_PREFIX
from plant_sim.report import Report
from plant_sim.runs.live import Simulation
from plant_sim.runs.virtual import run_virtual
from plant_sim.scenario import Scenario
from pta_mpc.model.layout import Layout
from pta_mpc.policies.registry import check_policy

DEFAULT_SPEED = 10.0


def with_overrides(scenario: Scenario, **overrides: object) -> Scenario:
    """Replace the scenario's defaults by those that are given."""
    given = {name: value for name, value in overrides.items() if value is not None}
    check_policy(str(given.get("policy", scenario.policy)))
    checked = validate_at(
        "scenario", Scenario, {"layout": "", "until": scenario.until, "warm_up": scenario.warm_up} | given
    )
    return scenario.model_copy(update={name: getattr(checked, name) for name in given})


def simulate(
    scenario: str | PathLike[str] | Scenario | tuple[Scenario, Layout],
    *,
    policy: str | None = None,
    beta: float | None = None,
    seed: int = 0,
    broker: str | None = None,
    speed: float = DEFAULT_SPEED,
    prefix: str = DEFAULT_PREFIX,
    processes: int | None = None,
    until: float | str | None = None,
    warm_up: float | str | None = None,
) -> Report:
    """Run a scenario to its end: a `Scenario`, its file, or what `load_scenario` returns.

    `policy` and `beta` replace the scenario's, for the products that do not set their own.
    So do the durations `until` and `warm_up`. The report's `visits` tell where each product was, and when.
    It runs in virtual time, unless `broker` (a URL or "embedded") or `processes` is given; then it
    runs over MQTT at `speed` simulated seconds a second.

    >>> import branchline as bl, networkx as nx
    >>> layout = bl.Layout.from_networkx(nx.DiGraph([("in", "saw"), ("saw", "out")]))
    >>> scenario = bl.Scenario(layout=layout, products=[{"id": "p", "start": "in", "steps": ["out"]}])
    >>> [(row["id"], row["status"], row["finished"]) for row in bl.simulate(scenario, beta=2).rows()]
    [('p', 'delivered', 3.0)]
    """
    loaded, layout = as_scenario(scenario)
    loaded = with_overrides(loaded, policy=policy, beta=beta, until=until, warm_up=warm_up)
    if broker is None and processes is None:
        return run_virtual(layout, loaded, seed)
    named = None if broker is None or broker == "embedded" else Broker.from_url(broker)

    async def live() -> Report:
        async with Simulation(
            layout, loaded, named, seed=seed, speed=speed, prefix=prefix, processes=processes
        ) as run:
            return await run.run()

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # A notebook's own loop is running in this thread.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, live()).result()
    return asyncio.run(live())
