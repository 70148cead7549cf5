"""Fixtures for testing a plant, and scenario files as tests.

Every pytest run in the environment loads this module, so the rest of Branchline is imported only on use.
"""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from branchline.testing.plant import SimulatedPlant
    from bus.embedded import EmbeddedBroker
    from plant_sim.runs.processes import Cluster
    from pta_mpc.model.layout import Layout

_SUFFIXES = (".yaml", ".yml", ".json")
_SNIFFED_BYTES = 1024 * 1024
_SCENARIO_KEYS = (rb'^layout\s*:|"layout"\s*:', rb'^(products|events)\s*:|"(products|events)"\s*:')
_EVIDENCE = pytest.StashKey[list[tuple[str, Callable[[], str]]]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("branchline", "Branchline scenarios")
    group.addoption(
        "--branchline-processes",
        type=int,
        metavar="N",
        help="Run every scenario on a broker with N host processes, and not in virtual time.",
    )
    group.addoption(
        "--branchline-speed",
        type=_speed,
        default=10,
        metavar="X",
        help="Simulated seconds per second for scenarios with processes (default: 10).",
    )
    group.addoption("--branchline-seed", type=int, default=0, metavar="N", help="The scenarios' seed.")
    parser.addini(
        "branchline_scenarios",
        "Patterns of the scenario files to run as tests",
        type="args",
        default=["test_*", "*.scenario.*"],
    )


def _speed(text: str) -> float:
    if not 0 < (speed := float(text)) < 1e9:
        raise ValueError(text)
    return speed


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix not in _SUFFIXES:
        return None
    patterns = parent.config.getini("branchline_scenarios")
    if not (parent.session.isinitpath(file_path) or any(map(file_path.match, patterns))):
        return None
    # Other plugins collect YAML files too.
    with file_path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).removeprefix(b"\xef\xbb\xbf")
    looks_like_one = all(re.search(key, start, re.MULTILINE) for key in _SCENARIO_KEYS)
    if not (looks_like_one or file_path.stem.endswith(".scenario")):
        return None
    from branchline.testing.scenarios import ScenarioFile

    return ScenarioFile.from_parent(parent, path=file_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and report.when == "call":
        report.sections += [(title, tell()) for title, tell in item.stash.get(_EVIDENCE, [])]
    return report


@pytest.fixture
def branchline_broker() -> Iterator[EmbeddedBroker]:
    """An MQTT broker of the test's own, with `.url`, `.kill()`, `.stop()` and `.start()`."""
    from bus.embedded import EmbeddedBroker

    with EmbeddedBroker() as broker:
        yield broker


@pytest.fixture
def branchline_plant(
    branchline_broker: EmbeddedBroker, request: pytest.FixtureRequest
) -> Iterator[Callable[..., SimulatedPlant]]:
    """`branchline_plant(layout, speed=1)` starts simulated equipment on `branchline_broker`."""
    from branchline.testing.plant import SimulatedPlant
    from bus.broker import Broker

    plants: list[SimulatedPlant] = []

    def start(layout: Layout | str | os.PathLike[str], *, speed: float = 1) -> SimulatedPlant:
        plant = SimulatedPlant(_loaded(layout, request), Broker.from_url(branchline_broker.url), speed)
        plants.append(plant)
        request.node.stash.setdefault(_EVIDENCE, []).append(("Plant timeline", lambda: plant.timeline))
        return plant

    yield start
    for plant in plants:
        plant.close()
    if objections := [objection for plant in plants for objection in plant.objections]:
        pytest.fail("\n".join(objections), pytrace=False)


@pytest.fixture
def branchline_controller(
    branchline_broker: EmbeddedBroker,
    request: pytest.FixtureRequest,
    tmp_path_factory: pytest.TempPathFactory,
) -> Iterator[Callable[..., Cluster]]:
    """`branchline_controller(layout, hosts=1, speed=1, options=())` starts `branchline run` processes."""
    from bus.broker import Broker
    from plant_sim.runs.processes import Cluster

    def start(
        layout: Layout | str | os.PathLike[str],
        *,
        hosts: int = 1,
        speed: float = 1,
        options: Sequence[str] = (),
    ) -> Cluster:
        broker, folder = Broker.from_url(branchline_broker.url), tmp_path_factory.mktemp("branchline")
        flags = [f"--speed={speed}", f"--origin={time.time()}", *options]
        cluster = running.enter_context(Cluster(_loaded(layout, request), broker, hosts, folder, flags))
        running.callback(cluster.check)
        cluster.start()
        request.node.stash.setdefault(_EVIDENCE, []).extend(
            (f"Log of {host.name}", lambda host=host: host.log[-4000:]) for host in cluster.hosts
        )
        return cluster

    with ExitStack() as running:
        yield start


def _loaded(layout: Layout | str | os.PathLike[str], request: pytest.FixtureRequest) -> Layout:
    """A path is relative to the test's file."""
    from branchline.files import load_layout

    return load_layout(request.path.parent / layout) if isinstance(layout, str | os.PathLike) else layout
