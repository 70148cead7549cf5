"""Running a scenario from Python."""

import asyncio
from os import PathLike

from branchline.files import load_scenario
from bus.broker import Broker
from bus.topics import DEFAULT_PREFIX
from plant_sim.report import Report
from plant_sim.runs.live import Simulation
from plant_sim.runs.virtual import run_virtual
from plant_sim.scenario import Scenario
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.order import POLICIES, Policy

DEFAULT_SPEED = 10.0


def with_overrides(scenario: Scenario, **overrides: object) -> Scenario:
    """Replace the scenario's defaults by those that are given."""
    given = {name: value for name, value in overrides.items() if value is not None}
    if given.get("policy", "pcm") not in POLICIES:
        raise InputError(unknown("policy", str(given["policy"]), POLICIES))
    return scenario.model_copy(update=given)


def simulate(
    scenario: str | PathLike[str],
    *,
    policy: Policy | None = None,
    seed: int = 0,
    broker: str | None = None,
    speed: float = DEFAULT_SPEED,
    prefix: str = DEFAULT_PREFIX,
    processes: int | None = None,
) -> Report:
    """Run a scenario file to its end.

    It runs in virtual time, unless `broker` (a URL or "embedded") or `processes` is given; then it
    runs over MQTT at `speed` simulated seconds a second.
    """
    loaded, layout = load_scenario(scenario)
    loaded = with_overrides(loaded, policy=policy)
    if broker is None and processes is None:
        return run_virtual(layout, loaded, seed)
    named = None if broker is None or broker == "embedded" else Broker.from_url(broker)

    async def live() -> Report:
        async with Simulation(
            layout, loaded, named, seed=seed, speed=speed, prefix=prefix, processes=processes
        ) as run:
            return await run.run()

    return asyncio.run(live())
