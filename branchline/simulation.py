"""Running a scenario from Python, to its end or step by step."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from types import MappingProxyType
from typing import Any, Self

from branchline.client import Rejected
from branchline.files.conform import validate_at
from branchline.files.models import as_scenario
from branchline.files.settings import with_dispatch, with_settings
from branchline.files.text import StrPath
from bus.broker import Broker
from bus.messages import ProductStatus, Reply
from bus.topics import DEFAULT_PREFIX
from plant_sim.report import Report
from plant_sim.runs.live import Simulation as LiveSimulation
from plant_sim.runs.virtual import VirtualRun, run_virtual
from plant_sim.scenario import Event, Scenario
from pta_mpc.model.errors import InputError, Misfit
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder, resolve
from pta_mpc.model.values import FileModel, Seconds
from pta_mpc.policies.registry import check_policy

DEFAULT_SPEED = 10.0
GivenScenario = StrPath | Scenario | tuple[Scenario, Layout]


def prepared(
    given: GivenScenario,
    settings: Mapping[str, object] | None = None,
    dispatch: str | None = None,
    **keys: object,
) -> tuple[Scenario, Layout]:
    """Return a scenario and its layout as they are to be run. `keys` are the scenario's, or None."""
    settings = dict(settings or {})
    for key, value in {**keys, "dispatch": dispatch}.items():
        if value is not None and key in settings:
            raise InputError(f"{key} is given twice: by itself, and as a path")
    settings |= {key: value for key, value in keys.items() if value is not None}
    scenario, layout = as_scenario(given)
    # A station's own rule is set last, so that it can be an exception to the rule for all.
    scenario, layout, _ = with_settings(scenario, with_dispatch(layout, dispatch), settings)
    check_policy(scenario.policy)
    return scenario, layout


def simulate(
    scenario: GivenScenario,
    *,
    policy: str | None = None,
    beta: float | None = None,
    waiting_price: float | None = None,
    stranding_price: float | None = None,
    dispatch: str | None = None,
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
    broker: str | None = None,
    speed: float = DEFAULT_SPEED,
    prefix: str = DEFAULT_PREFIX,
    processes: int | None = None,
    until: float | str | None = None,
    warm_up: float | str | None = None,
) -> Report:
    """Run a scenario to its end: a `Scenario`, its file, or what `load_scenario` returns.

    `policy`, `beta` and the two prices replace the scenario's, for the products that do not set their own.
    So do the durations `until` and `warm_up`. `dispatch` is the rule at all stations, and `settings` gives
    any other value by its path, as in `{"stations.rack.capacity": 8}`.
    It runs in virtual time, unless `broker` (a URL or "embedded") or `processes` is given; then it
    runs over MQTT at `speed` simulated seconds a second.

    >>> import branchline as bl, networkx as nx
    >>> layout = bl.Layout.from_networkx(nx.DiGraph([("in", "saw"), ("saw", "out")]))
    >>> scenario = bl.Scenario(layout=layout, products=[{"id": "p", "start": "in", "steps": ["out"]}])
    >>> [(row["id"], row["status"], row["finished"]) for row in bl.simulate(scenario, beta=2).rows()]
    [('p', 'delivered', 3.0)]
    """
    prices = {"waiting_price": waiting_price, "stranding_price": stranding_price}
    loaded, layout = prepared(
        scenario, settings, dispatch, policy=policy, beta=beta, until=until, warm_up=warm_up, **prices
    )
    if broker is None and processes is None:
        return run_virtual(layout, loaded, seed)
    named = None if broker is None or broker == "embedded" else Broker.from_url(broker)

    async def live() -> Report:
        async with LiveSimulation(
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


class _Moment(FileModel):
    time: Seconds


class Simulation:
    """A scenario in virtual time, which you advance step by step and may interfere with.

    `dispatch` and `settings` are as for `simulate`, and so are further keys such as `policy` and `until`.
    Left alone, it gives the same report as `simulate`, wherever it was stopped on the way.

    >>> import branchline as bl, networkx as nx
    >>> layout = bl.Layout.from_networkx(nx.DiGraph([("in", "saw"), ("saw", "out")]))
    >>> with bl.Simulation(bl.Scenario(layout=layout)) as sim:
    ...     sim.submit(id="p", start="in", steps=["out"])
    ...     sim.run_until(1.5)
    ...     print(sim.now, sim.products["p"].at, sim.finish().delivered)
    1.5 saw 1
    """

    def __init__(
        self,
        scenario: GivenScenario,
        *,
        seed: int = 0,
        dispatch: str | None = None,
        settings: Mapping[str, object] | None = None,
        **keys: object,
    ) -> None:
        self._scenario, self._layout = prepared(scenario, settings, dispatch, **keys)
        self._ids = {id for lot in self._scenario.products for id in lot.ids()}
        self._report: Report | None = None
        # With a listener the agents publish every status, which keeps `products` up to date.
        self._run = VirtualRun(self._layout, self._scenario, seed, lambda message: None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Nothing runs between the calls, so there is nothing to stop, and `finish` may still follow."""

    @property
    def now(self) -> float:
        """The seconds since the start."""
        return self._run.clock.now()

    @property
    def products(self) -> Mapping[str, ProductStatus]:
        """By id, the status of each product that has been ordered so far."""
        if self._report is None:
            self._run.clock.advance(0)
        return MappingProxyType(self._run.operators.statuses)

    def run_until(self, time: float | str) -> None:
        """Let all happen that is due by this time from the start, or by the scenario's `until` if sooner."""
        self._check_open()
        until = validate_at("run_until", _Moment, {"time": time}).time
        if until < self.now:
            raise InputError(f"run_until: {until:g} s from the start has passed; it is now {self.now:g} s")
        self._run.clock.advance_to(min(until, self._scenario.until or until))

    def submit(self, order: WorkOrder | None = None, **fields: Any) -> None:
        """Order one product now, given as a `WorkOrder` or by its fields. Raises `Rejected`."""
        self._check_open()
        given = order.model_dump(mode="json", exclude_unset=True) if order else {}
        checked = validate_at("submit", WorkOrder, given | fields)
        resolve(self._layout, checked)
        if checked.id in self._ids:
            raise Rejected(f"there is already a product {checked.id!r}, or the scenario will order one")
        replies: list[Reply] = []
        self._run.operators.add(checked, replies.append)
        self._run.clock.advance(0)
        if not replies[0].ok:
            raise Rejected(replies[0].cause)
        self._ids.add(checked.id)

    def fail(self, name: str, back_in: float | str | None = None) -> None:
        """Fail a station, a resource or a link `a->b`. The controller expects it back after `back_in`."""
        self.apply(fail=name, back_in=back_in)

    def repair(self, name: str) -> None:
        """Repair a station, a resource or a link `a->b`."""
        self.apply(repair=name)

    def apply(self, **event: object) -> None:
        """Let any event of a scenario happen now, as in `apply(maintain="oven")` or `apply(cancel="p")`."""
        self._check_open()
        if refused := event.keys() & {"at", "when", "kill", "restart"}:
            raise InputError(f"{min(refused)}: an event happens now and in this process, so leave it out")
        checked = validate_at("event", Event, {"at": 0, **event})
        try:
            checked.check(self._layout, self.products)
        except Misfit as misfit:
            raise InputError(f"{misfit.path[0]}: {misfit}") from None
        self._run.plant.apply(checked)
        self._run.clock.advance(0)

    def finish(self) -> Report:
        """Run to the end, and return the report."""
        self._report = self._report or self._run.finish()
        return self._report

    def _check_open(self) -> None:
        if self._report is not None:
            raise InputError("this simulation is finished; start another")
