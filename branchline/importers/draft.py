"""What every importer fills: stations and links as they are found, and a record of what was not kept."""

import math
from collections import defaultdict
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal
from unicodedata import normalize

from pydantic import Field

from branchline.files.conform import validate_at
from branchline.files.numbers import plain_number
from branchline.files.tree import fold
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import (
    MAX_LINKS,
    MAX_RESOURCES,
    MAX_STATIONS,
    Layout,
    Link,
    LinkName,
    Resource,
    without_way_on,
)
from pta_mpc.model.reach import strong_parts
from pta_mpc.model.station import Station
from pta_mpc.model.steps import Recipe
from pta_mpc.model.values import FileModel, Name

ChartValues = Literal["duration", "distance", "price", "flow"]
_SETTINGS = ("max_products", "when_blocked", "standby", "scrap", "waiting_price", "dispatch")


@dataclass(frozen=True)
class Options:
    name: str | None = None
    """The layout's name. Absent: the one in the file, or else the file's own."""
    speed: float = 1
    """Metres per second, where a file gives a distance and no speed."""
    chart: ChartValues = "duration"
    """What the numbers in a from-to chart are."""
    encoding: str | None = None
    instance: str | None = None
    """Which job shop to take, from a file that has several."""


@dataclass(frozen=True)
class Note:
    kind: Literal["dropped", "assumed"]
    message: str
    items: tuple[str, ...]


@dataclass(frozen=True)
class Imported:
    layout: Layout
    format: str
    found: dict[str, int]
    """How many of each thing the source holds, in its own words."""
    notes: tuple[Note, ...]
    places: dict[str, list[str]]
    """The stations that serve each openTCS location or LIF station."""
    products: tuple[dict[str, str], ...] = ()
    """A job shop's jobs, as the `products` of a scenario."""

    @property
    def parts(self) -> int:
        """How many strongly connected parts the layout has."""
        return len(strong_parts(self.layout.onward))


class _Mention(FileModel):
    """What one row says of a resource."""

    id: Name
    stations: tuple[Name, ...] = ()
    links: tuple[LinkName, ...] = ()
    capacity: int | None = Field(None, ge=1)
    shared: Literal["same-direction"] | None = None


def number(text: object, where: str, what: str) -> float:
    try:
        value = float(plain_number(str(text), None if "," in str(text) else "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {what} must be one plain number, not {str(text)[:40]!r}")
    return value


class Tally:
    """Counts stations and links, and refuses the one that passes the limit.

    Counting is much cheaper than building, so an importer runs through a large file with a tally first.
    """

    def __init__(self) -> None:
        # Hashes take far less memory than names do.
        self._stations: set[int] = set()
        self._links: set[int] = set()

    def station(self, where: str, name: str) -> None:
        self._stations.add(hash(name))
        if len(self._stations) > MAX_STATIONS:
            raise InputError(f"{where}: more than the limit of {MAX_STATIONS:,} stations")

    def link(self, where: str, source: str, target: str) -> None:
        if source != target:
            self._links.add(hash((source, target)))
        if len(self._links) > MAX_LINKS:
            raise InputError(f"{where}: more than the limit of {MAX_LINKS:,} links")


class Draft:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.format = ""
        self.name = ""
        self.found: dict[str, int] = {}
        self.stations: dict[str, Station] = {}
        self.recipes: dict[str, Recipe] = {}
        self.products: list[dict[str, str]] = []
        self._tally = Tally()
        self._origins: dict[str, str] = {}
        self._links: dict[tuple[str, str], Link] = {}
        self._resources: defaultdict[str, list[tuple[str, _Mention]]] = defaultdict(list)
        self._settings: dict[str, tuple[str, str]] = {}
        self._places: dict[str, list[str]] = {}
        self._notes: dict[tuple[Literal["dropped", "assumed"], str], list[str]] = defaultdict(list)

    def drop(self, message: str, *items: str) -> None:
        if items:
            self._notes["dropped", message] += items

    def assume(self, message: str, *items: str) -> None:
        self._notes["assumed", message] += items

    def add_station(self, where: str, fields: dict[str, object]) -> None:
        station = validate_at(where, Station, fields)
        if station.id in self.stations:
            raise InputError(
                f"{where}: {station.id!r} is defined twice, first at {self._origins[station.id]}"
            )
        self._tally.station(where, station.id)
        self.stations[station.id], self._origins[station.id] = station, where

    def require(self, where: str, station: str) -> Station:
        if station not in self.stations:
            raise InputError(f"{where}: {unknown('station', station, self.stations)}")
        return self.stations[station]

    def add_link(self, where: str, source: str, target: str, fields: dict[str, object]) -> None:
        self.require(where, source)
        self.require(where, target)
        link = validate_at(where, Link, {"from": source, "to": target} | fields)
        if source == target:
            self.drop("links from a station to itself", source)
            return
        if rival := self._links.get((source, target)):
            self.drop("parallel edges; the quickest of each is kept", f"{source}->{target}")
            link = min(rival, link, key=lambda each: (each.standby, each.duration, each.price))
        self._tally.link(where, source, target)
        self._links[source, target] = link

    def has_link(self, source: str, target: str) -> bool:
        return (source, target) in self._links

    def forbid_halts(self, names: list[str]) -> list[str]:
        """Call it once the links are in. Returns those that stay as they are, since no way leads on."""
        trapped = without_way_on(set(names), self._links)
        for name in set(names) - trapped:
            self.stations[name] = self.stations[name].model_copy(update={"halt": False})
        return [name for name in names if name in trapped]

    def add_resource(self, where: str, fields: dict[str, object]) -> None:
        """Rows with the same id add up. The stations and links that they name may come later."""
        mention = validate_at(where, _Mention, fields)
        mentions = self._resources[normalize("NFKC", mention.id).casefold().rstrip(".")]
        # A slip of the hand would make two resources of one, and nothing would keep products apart.
        if mentions and (first := mentions[0])[1].id != mention.id:
            raise InputError(f"{where}: the resource {mention.id!r} is spelt {first[1].id!r} at {first[0]}")
        mentions.append((where, mention))
        if len(self._resources) > MAX_RESOURCES:
            raise InputError(f"{where}: more than the limit of {MAX_RESOURCES:,} resources")

    def add_setting(self, where: str, typed: str, value: str) -> None:
        if (key := next((key for key in _SETTINGS if fold(key) == fold(typed)), None)) is None:
            if get_close_matches(typed.lower(), _SETTINGS, cutoff=0.7):
                raise InputError(f"{where}: {unknown('setting', typed, _SETTINGS)}")
            self.drop(f"settings other than {', '.join(_SETTINGS)}", typed)
        elif key in self._settings:
            raise InputError(f"{where}: {key} is set twice, first at {self._settings[key][0]}")
        else:
            self._settings[key] = where, value

    def add_track(self, where: str, source: str, target: str, seconds: float) -> None:
        """A link that a vehicle drives. Its price is its time, so that the cheapest route is the quickest."""
        self.assume("a link's price is its travel time in seconds; a stay takes 1 s and costs 1")
        self.add_link(where, source, target, dict.fromkeys(("duration", "price"), round(seconds, 3)))

    def add_place(self, where: str, name: str, label: str, operations: dict[str, list[str]]) -> None:
        """A place beside the track. Its name becomes an operation of each station that serves it."""
        self._places[name] = list(operations)
        for id_, offered in operations.items():
            station = self.require(where, id_)
            changes = {
                "label": ", ".join(filter(None, [station.label, label]))[:500],
                "operations": list(dict.fromkeys([*station.operations, name, *offered])),
            }
            self.stations[id_] = validate_at(
                where, Station, station.model_dump(exclude_defaults=True) | changes
            )

    def _resource(self, mentions: list[tuple[str, _Mention]], links: dict[str, None]) -> Resource:
        first, name = mentions[0][0], mentions[0][1].id
        if name in self.stations:
            raise InputError(
                f"{first}: the resource {name!r} has the name of the station at {self._origins[name]}"
            )
        fields: dict[str, object] = {"id": name}
        for where, mention in mentions:
            for station in mention.stations:
                self.require(where, station)
            if stranger := next((link for link in mention.links if link not in links), None):
                raise InputError(f"{where}: {unknown('link', stranger, links)}")
            for key in ("capacity", "shared"):
                if (value := getattr(mention, key)) and fields.setdefault(key, value) != value:
                    raise InputError(f"{where}: {name!r} was given the {key} {fields[key]} before")
        for key in ("stations", "links"):
            fields[key] = list(
                dict.fromkeys(each for _, mention in mentions for each in getattr(mention, key))
            )
        return validate_at(first, Resource, fields)

    def finish(self, where: str, default_name: str) -> Imported:
        if not self.stations:
            raise InputError(f"{where}: the file holds no stations")
        fields: dict[str, object] = {
            "name": self.options.name or self.name or default_name,
            "stations": tuple(self.stations.values()),
            "links": tuple(self._links.values()),
            "recipes": self.recipes,
        }
        for key, (row, value) in self._settings.items():
            alone = {"stations": (self.require(row, value) if key == "scrap" else Station(id="any"),)}
            fields[key] = getattr(validate_at(row, Layout, {key: value, **alone}), key)
        links = dict.fromkeys(map("->".join, self._links))
        fields["resources"] = tuple(self._resource(mentions, links) for mentions in self._resources.values())
        notes = [Note(kind, message, tuple(items)) for (kind, message), items in self._notes.items()]
        notes.sort(key=lambda note: note.kind == "assumed")
        layout = validate_at(where, Layout, fields)
        return Imported(layout, self.format, self.found, tuple(notes), self._places, tuple(self.products))
