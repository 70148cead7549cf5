"""A scenario file as tests: one for each policy that it expects something of."""

import asyncio
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from branchline.files import load_scenario
from branchline.testing.timeline import Timeline
from bus.topics import Topics
from bus.transport import BusError
from plant_sim.report import Report
from plant_sim.runs.live import Simulation
from plant_sim.runs.virtual import run_virtual
from plant_sim.scenario import Scenario
from pta_mpc.model.errors import InputError
from pta_mpc.model.layout import Layout


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        try:
            scenario, layout = load_scenario(self.path)
        except InputError as error:
            raise self.CollectError(str(error)) from None
        for policy in scenario.expect or [scenario.policy]:
            under_policy = scenario.model_copy(update={"policy": policy})
            yield ScenarioTest.from_parent(self, name=policy, scenario=under_policy, layout=layout)


class ScenarioTest(pytest.Item):
    def __init__(self, *, scenario: Scenario, layout: Layout, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._scenario = scenario
        self._layout = layout

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.path.name} under {self.name}"

    def runtest(self) -> None:
        timeline, seed = Timeline(Topics(self._layout.name)), self.config.getoption("branchline_seed")
        try:
            if processes := self.config.getoption("branchline_processes") or self._processes_needed():
                report = asyncio.run(self._run_live(processes, seed, timeline))
            else:
                report = run_virtual(self._layout, self._scenario, seed, timeline)
            faults = list(self._faults(report))
        except (InputError, BusError) as error:
            faults = [str(error)]
        if faults:
            pytest.fail("\n".join([*faults, "", f"Timeline (seed {seed}):", str(timeline)]), pytrace=False)

    def _processes_needed(self) -> int:
        targets = [target for event in self._scenario.events if (target := event.kill or event.restart)]
        return max((1 if each == "broker" else int(each.split()[1]) + 1 for each in targets), default=0)

    async def _run_live(self, processes: int, seed: int, timeline: Timeline) -> Report:
        speed = self.config.getoption("branchline_speed")
        async with Simulation(
            self._layout, self._scenario, seed=seed, speed=speed, processes=processes
        ) as run:
            run.observer.listeners.append(timeline)
            return await run.run()

    def _faults(self, report: Report) -> Iterator[str]:
        yield from report.unmet
        yield from (f"{product}: rejected: {cause}" for product, cause in report.rejected.items())
        yield from report.objections
        # Without this, a scenario that expects nothing could not fail.
        if not self._scenario.expect:
            for product in report.products:
                if product.status not in ("delivered", "cancelled"):
                    yield f"{product.id}: not delivered, but {product.status}: {product.reason}"
