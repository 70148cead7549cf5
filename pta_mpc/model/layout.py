"""The plant as a priced timed automaton: stations are its locations, links its edges."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pta_mpc.model import picture
from pta_mpc.model.errors import Misfit, unknown
from pta_mpc.model.graphs import from_graph, to_graph
from pta_mpc.model.reach import neighbours, reach
from pta_mpc.model.station import DispatchRule, Station
from pta_mpc.model.steps import Recipe, Step, Steps, with_rework
from pta_mpc.model.values import (
    MAX_NAME_LENGTH,
    Amount,
    FileModel,
    Name,
    Seconds,
    Version,
)

if TYPE_CHECKING:
    import networkx as nx

AGE = "age"
MAX_STATIONS = 50_000
MAX_LINKS = 200_000
MAX_CLOCKS = 16
MAX_RESOURCES = 50_000
MAX_RESOURCES_PER_PLACE = 16
"""How many resources one station or link may belong to."""
MAX_RECIPES = 10_000


def _link_name(value: object) -> object:
    """People write `a -> b` as often as `a->b`."""
    if not isinstance(value, str):
        raise ValueError("a link is written a->b, with the ids of its two stations")
    ends = value.replace("→", "->").split("->")
    return "->".join(end.strip() for end in ends) if len(ends) == 2 else value


LinkName = Annotated[str, Field(max_length=2 * MAX_NAME_LENGTH + 2), BeforeValidator(_link_name)]


class Window(FileModel):
    """Bounds on a clock, both inclusive."""

    min: Seconds = 0
    max: Seconds | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.max is not None and self.max < self.min:
            raise ValueError(f"min {self.min:g} is above max {self.max:g}")
        return self


class Link(FileModel):
    """A one-way transfer between two stations."""

    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    price: Amount = 0
    duration: Seconds = 0
    """The exact time of the transfer."""
    standby: bool = False
    """A link is also standby when either end is a standby station."""
    guard: dict[Name, Window] = Field(default_factory=dict)
    """Checked on leaving `from`."""
    reset: tuple[Name, ...] = ()
    """Clocks set to 0 on leaving `from`, after the guard."""


class Resource(FileModel):
    """A robot, crossing or aisle that several stations or links share."""

    id: Name
    stations: tuple[Name, ...] = Field((), max_length=MAX_STATIONS)
    """Held from the start of the move in to the end of the move out of the last of these."""
    links: tuple[LinkName, ...] = Field((), max_length=MAX_LINKS)
    """Each written `a->b`. Held from a move's start to its end."""
    capacity: int = Field(1, ge=1, le=1_000_000)
    """How many products may hold it at once."""
    shared: Literal["same-direction"] | None = None
    """`same-direction`: products that took it at the same entry count as one."""

    @model_validator(mode="after")
    def _serves_something(self) -> Self:
        if not self.stations and not self.links:
            raise ValueError(f"resource {self.id!r} names no station and no link")
        return self


class Layout(FileModel):
    """A plant's stations, links, resources and clocks."""

    version: Version = 1
    name: Name = "plant"
    clocks: tuple[Name, ...] = Field((), max_length=MAX_CLOCKS)
    """The clock `age` always exists and is never reset."""
    standby: Literal["fallback", "always"] = "fallback"
    """`fallback`: standby links are used only when no other route is left."""
    scrap: Name | None = None
    """The station that expired and scrapped products are taken to. Absent: they stay where they are."""
    waiting_price: Amount = 1
    """Price of a second of expected waiting behind other products; 0 ignores congestion."""
    max_products: int | None = Field(None, ge=1, le=1_000_000)
    """The most products inside the plant at once. Absent: as many as fit."""
    when_blocked: Literal["advance", "stay"] = "advance"
    """Whether a product that is cut off moves on as far as it safely can, or stays where it is."""
    dispatch: DispatchRule = "fifo"
    """Who gets a slot next, within a priority, at the stations that have no rule of their own."""
    stations: tuple[Station, ...] = Field(min_length=1, max_length=MAX_STATIONS)
    links: tuple[Link, ...] = Field((), max_length=MAX_LINKS)
    resources: tuple[Resource, ...] = Field((), max_length=MAX_RESOURCES)
    recipes: dict[Name, Recipe] = Field(default_factory=dict, max_length=MAX_RECIPES)

    @model_validator(mode="after")
    def _references_resolve(self) -> Self:
        ids: dict[str, None] = {}
        for index, station in enumerate(self.stations):
            if station.id in ids:
                raise Misfit(("stations", index, "id"), f"station {station.id!r} is defined twice")
            ids[station.id] = None
            self._check_clocks(station.invariant, ("stations", index, "invariant"))
        if self.scrap is not None and self.scrap not in ids:
            raise Misfit(("scrap",), unknown("station", self.scrap, ids))
        pairs = set()
        for index, link in enumerate(self.links):
            for key, end in (("from", link.source), ("to", link.target)):
                if end not in ids:
                    raise Misfit(("links", index, key), unknown("station", end, ids))
            if link.source == link.target:
                raise Misfit(("links", index), f"the link leads from {link.source!r} to itself")
            if (link.source, link.target) in pairs:
                raise Misfit(("links", index), f"link {link.source!r} to {link.target!r} is defined twice")
            pairs.add((link.source, link.target))
            self._check_clocks(link.guard, ("links", index, "guard"))
            self._check_clocks(link.reset, ("links", index, "reset"))
            if AGE in link.reset:
                raise Misfit(("links", index, "reset"), "the clock 'age' is never reset")
        self._check_resources()
        self._check_halts()
        for name, recipe in self.recipes.items():
            self.check_steps(recipe.steps, ("recipes", name, "steps"))
        return self

    def check_steps(self, steps: Steps, path: tuple[str | int, ...] = ()) -> None:
        """Raise `Misfit` at the first step, rework included, that names what the layout lacks."""
        for place, step in with_rework(steps, path):
            if isinstance(step, Step) and step.times:
                for station in step.times:
                    if station not in self.station:
                        raise Misfit((*place, "times", station), unknown("station", station, self.station))
            elif (name := str(step)) not in self.station and name not in self.operations:
                known = [*self.station, *sorted(self.operations)]
                raise Misfit(place, unknown("station or operation", name, known))

    def dispatch_at(self, station: str) -> DispatchRule:
        """The station's own rule, or else the layout's."""
        return self.station[station].dispatch or self.dispatch

    def _check_resources(self) -> None:
        ids: set[str] = set()
        served: Counter[tuple[str, str]] = Counter()
        for index, resource in enumerate(self.resources):
            if resource.id in ids:
                raise Misfit(("resources", index, "id"), f"resource {resource.id!r} is defined twice")
            ids.add(resource.id)
            for kind, names, known in (
                ("station", resource.stations, self.station.keys()),
                ("link", resource.links, self.link_names.keys()),
            ):
                if resource.id in known:
                    raise Misfit(
                        ("resources", index, "id"), f"{resource.id!r} is already the name of a {kind}"
                    )
                seen: set[str] = set()
                for place, name in enumerate(names):
                    path = ("resources", index, f"{kind}s", place)
                    if name not in known:
                        raise Misfit(path, unknown(kind, name, known))
                    if name in seen:
                        raise Misfit(path, f"{kind} {name!r} is listed twice")
                    seen.add(name)
                    served[kind, name] += 1
                    if served[kind, name] > MAX_RESOURCES_PER_PLACE:
                        raise Misfit(
                            path, f"{kind} {name!r} has more than {MAX_RESOURCES_PER_PLACE} resources"
                        )

    def _check_halts(self) -> None:
        """From a station where nobody may halt, some way leads to one where they may."""
        trapped = without_way_on({station.id for station in self.stations if not station.halt}, self.link)
        for index, station in enumerate(self.stations):
            if station.id in trapped:
                cause = f"nobody may halt at {station.id!r}, but no link leads on to a station where they may"
                raise Misfit(("stations", index, "halt"), cause)

    def _check_clocks(self, names: Iterable[str], path: tuple[str | int, ...]) -> None:
        for name in names:
            if name != AGE and name not in self.clocks:
                raise Misfit(path, unknown("clock", name, (AGE, *self.clocks)))

    @cached_property
    def station(self) -> dict[str, Station]:
        """Stations by id, in the file's order."""
        return {station.id: station for station in self.stations}

    @cached_property
    def link(self) -> dict[tuple[str, str], Link]:
        """Links by their two ends, in the file's order."""
        return {(link.source, link.target): link for link in self.links}

    @cached_property
    def link_names(self) -> dict[str, tuple[str, str]]:
        """The two ends of each link, by its name `a->b`."""
        return {"->".join(ends): ends for ends in self.link}

    @cached_property
    def resource(self) -> dict[str, Resource]:
        """Resources by id, in the file's order."""
        return {resource.id: resource for resource in self.resources}

    @cached_property
    def resources_at(self) -> dict[str, tuple[Resource, ...]]:
        """The resources that name a station. One that has none is absent."""
        found: dict[str, tuple[Resource, ...]] = {}
        for resource in self.resources:
            for station in resource.stations:
                found[station] = (*found.get(station, ()), resource)
        return found

    @cached_property
    def resources_on(self) -> dict[tuple[str, str], tuple[Resource, ...]]:
        """The resources that name a link, by its two ends. One that has none is absent."""
        found: dict[tuple[str, str], tuple[Resource, ...]] = {}
        for resource in self.resources:
            for ends in map(self.link_names.__getitem__, resource.links):
                found[ends] = (*found.get(ends, ()), resource)
        return found

    def touched_by(self, resource: str) -> set[str]:
        """The stations that a resource serves, and those that its links start from."""
        served = self.resource[resource]
        return {*served.stations, *(self.link_names[name][0] for name in served.links)}

    def has_equipment(self, name: str) -> bool:
        """Whether this is a station or a resource: something that has a status, and can be maintained."""
        return name in self.station or name in self.resource

    def unknown_equipment(self, name: str) -> str:
        """Say that no station or resource has this name."""
        return unknown(
            "station or resource" if self.resources else "station", name, (*self.station, *self.resource)
        )

    @cached_property
    def operations(self) -> frozenset[str]:
        """All that some station offers."""
        return frozenset(operation for station in self.stations for operation in station.operations)

    @cached_property
    def has_process(self) -> bool:
        """Whether a stay depends on the product even where its steps are plain names."""
        return any(each.setup or each.batch or isinstance(each.operations, dict) for each in self.stations)

    @cached_property
    def has_dispatch_rules(self) -> bool:
        """Whether any station has a rule other than `fifo`."""
        return any(self.dispatch_at(station) != "fifo" for station in self.station)

    @cached_property
    def _mean_times(self) -> dict[str, float]:
        times: dict[str, list[float]] = {}
        for station in self.stations:
            for name in dict.fromkeys((station.id, *station.operations)):
                times.setdefault(name, []).append(station.visit_time([name]))
        return {name: fmean(each) for name, each in times.items()}

    def work_in(self, steps: Iterable[str | Step]) -> float:
        """The seconds that these steps take, each on the average of the stations that can do it."""
        total = 0.0
        for step in steps:
            own = None if isinstance(step, str) else fmean(step.times.values()) if step.times else step.time
            total += self._mean_times.get(str(step), 0) if own is None else own
        return total

    @cached_property
    def bounded_resets(self) -> frozenset[str]:
        """The clocks that a link resets and that have an upper bound somewhere."""
        bounded = {clock for station in self.stations for clock in station.invariant}
        bounded.update(c for link in self.links for c, window in link.guard.items() if window.max is not None)
        return frozenset(clock for link in self.links for clock in link.reset if clock in bounded)

    @cached_property
    def with_hidden_times(self) -> frozenset[str]:
        """The stations where a set-up or the wait for a batch can make a stay longer than `visit_time`."""
        return frozenset(each.id for each in self.stations if each.setup or each.works_in_batches)

    @cached_property
    def with_setup_table(self) -> tuple[Station, ...]:
        return tuple(each for each in self.stations if each.setup and isinstance(each.setup, dict))

    @cached_property
    def has_failure_rates(self) -> bool:
        return any(station.mtbf for station in self.stations)

    @cached_property
    def has_time_bounds(self) -> bool:
        """Whether any station has an invariant, or any link a guard."""
        return any(station.invariant for station in self.stations) or any(link.guard for link in self.links)

    @cached_property
    def digest(self) -> str:
        """Equal for layouts that mean the same; labels and positions do not count."""
        cosmetic = {"stations": {"__all__": {"label", "position"}}}
        text = self.model_dump_json(exclude_defaults=True, exclude=cosmetic)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @classmethod
    def from_networkx(cls, graph: "nx.Graph[Any]", **keys: Any) -> Self:
        """Nodes become stations, and edges links; an undirected edge becomes a link each way.

        Attributes of nodes, edges and the graph are the layout file's keys, and `keys` replace the
        graph's. `weight` stands for `price`, and `pos` for `position`. Raises `LayoutError`.

        >>> import networkx as nx
        >>> graph = nx.DiGraph([("in", "saw"), ("saw", "out")])
        >>> graph.nodes["saw"].update(duration="2 min", operations=["cut"])
        >>> Layout.from_networkx(graph, name="shop").station["saw"].duration
        120.0
        """
        return from_graph(graph, cls, Station, Link, keys)

    def to_networkx(self) -> "nx.DiGraph[str]":
        """A new graph with all keys as attributes, from which `from_networkx` makes the same layout.

        >>> import networkx as nx
        >>> layout = Layout.from_networkx(nx.path_graph(3))
        >>> nx.shortest_path(layout.to_networkx(), "2", "0", weight="duration")
        ['2', '1', '0']
        """
        return to_graph(self)

    def _repr_svg_(self) -> str | None:
        """What a notebook shows."""
        return picture.draw(self) if picture.draw else None

    def is_standby(self, link: Link) -> bool:
        """Whether the link, or a station at either end, is standby."""
        return link.standby or self.station[link.source].standby or self.station[link.target].standby

    @cached_property
    def onward(self) -> dict[str, tuple[str, ...]]:
        """By station, those that its links lead to."""
        return {station: tuple(targets) for station, targets in neighbours(self.station, self.link).items()}

    @cached_property
    def total(self) -> "nx.DiGraph[str]":
        """The total layout: every station and link."""
        return _graph(self.stations, self.links)

    @cached_property
    def original(self) -> "nx.DiGraph[str]":
        """The original layout: all that is not standby."""
        stations = (station for station in self.stations if not station.standby)
        return _graph(stations, (link for link in self.links if not self.is_standby(link)))

    @cached_property
    def redundant(self) -> "nx.DiGraph[str]":
        """The redundant layout: the standby stations and links, with the stations they join."""
        stations = (station for station in self.stations if station.standby)
        return _graph(stations, filter(self.is_standby, self.links))


def without_way_on(stations: set[str], links: Iterable[tuple[str, str]]) -> set[str]:
    """Those of `stations` from which no way leads to a station that is not among them."""
    leaving = [(target, source) for source, target in links if source in stations]
    last = {source for target, source in leaving if target not in stations}
    return stations - reach(neighbours(stations, leaving), last)


def _graph(stations: Iterable[Station], links: Iterable[Link]) -> "nx.DiGraph[str]":
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(station.id for station in stations)
    graph.add_edges_from((link.source, link.target) for link in links)
    return graph
