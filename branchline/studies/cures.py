"""The likely cures of a plant's bottleneck, each as a changed copy of the plant."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import partial
from typing import Any, Literal, NamedTuple

from branchline.files.conform import validate
from plant_sim.figures.results import Results
from plant_sim.figures.stations import ranked
from plant_sim.scenario import Scenario
from plant_sim.studies.outcome import Variant
from pta_mpc.model.errors import Misfit
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station
from pta_mpc.model.steps import with_rework

SPEED_UP = 1.1
MACHINES = 8
"""This many of the busiest stations are tried faster, and with a twin."""
BUFFERS = 12
"""This many of the fullest stations are tried with one more slot."""
POOLS = 10
"""This many of each kind of resource, the most held first, are tried with one more."""
_COUNTED = {"resources": "capacity", "pallets": "count"}
"""By the layout's list, the key that says how many of an entry there are."""

Kind = Literal["faster", "twin", "slot", "more"]
Document = dict[str, Any]
"""A scenario as its file has it, with the layout in it."""


class Trial(NamedTuple):
    kind: Kind
    target: str
    description: str
    variant: Variant


def trials(plant: Variant, pilot: Results) -> Iterator[Trial]:
    """Yield the cures that are worth trying, to judge by one run of the plant as it is."""
    document = _as_document(plant)
    for kind, target, description, change in _changes(plant, pilot):
        # A cure that the plant's own rules forbid, such as more pallets than its loop holds, is left out.
        with suppress(Misfit):
            yield Trial(kind, target, description, _changed(document, change))


def with_more_orders(plant: Variant) -> Variant | None:
    """Return the scenario with its orders coming sooner, or None if all are there from the start."""
    lots = plant.scenario.products
    if not any(lot.every or lot.release for lot in lots):
        return None
    sooner = (
        lot.model_copy(update={"every": lot.every / SPEED_UP, "release": lot.release / SPEED_UP})
        for lot in lots
    )
    return plant._replace(scenario=plant.scenario.model_copy(update={"products": tuple(sooner)}))


def _changes(plant: Variant, pilot: Results) -> Iterator[tuple[Kind, str, str, Callable[[Document], None]]]:
    scenario, layout = plant
    lists = [*(lot.steps for lot in scenario.products), *(each.steps for each in layout.recipes.values())]
    steps = {step for each in lists for _, step in with_rework(each)}
    starts = {lot.start for lot in scenario.products}
    limited = [layout.station[name] for name, load in pilot.loads.items() if load.visits]
    limited = [each for each in limited if each.capacity != "unlimited"]
    machines = {each.id for each in limited if any(map(each.offers, steps))} if layout.operations else None

    def can_have_twin(station: Station) -> bool:
        # Where no station names operations, a machine can be told from a buffer only by its single slot.
        is_machine = station.capacity == 1 if machines is None else station.id in machines
        return is_machine and station.id not in starts

    working = [name for name in ranked(layout, pilot.loads) if pilot.stations[name].working]
    for name in working[:MACHINES]:
        yield "faster", name, f"{name} {SPEED_UP - 1:.0%} faster", partial(_speed_up, layout, name)
        if can_have_twin(layout.station[name]):
            yield "twin", name, f"a twin of {name}", partial(_add_twin, layout, name)
    # A second slot in a machine would only be its twin again.
    roomy = [each for each in limited if not (each.capacity == 1 and each.operations and can_have_twin(each))]
    for each in sorted(roomy, key=lambda each: pilot.stations[each.id].starved)[:BUFFERS]:
        yield (
            "slot",
            each.id,
            f"one more slot in {each.id}",
            partial(_add_one, "stations", each.id, "capacity"),
        )
    for key, count in _COUNTED.items():
        pools = sorted(
            (each.id for each in getattr(layout, key, ())), key=lambda id: -pilot.resources.get(id, 0)
        )
        for name in pools[:POOLS]:
            yield "more", name, f"one more {name}", partial(_add_one, key, name, count)
    if most := layout.max_products:
        description = f"max_products {most + 1} in place of {most}"
        yield (
            "more",
            "max_products",
            description,
            lambda document: document["layout"].update(max_products=most + 1),
        )


def _as_document(plant: Variant) -> Document:
    document = plant.scenario.model_dump(mode="json", exclude_unset=True)
    return document | {"layout": plant.layout.model_dump(mode="json", exclude_unset=True)}


def _changed(document: Document, change: Callable[[Document], None]) -> Variant:
    change(document := deepcopy(document))
    scenario = validate(document, Scenario)
    layout = scenario.layout
    assert isinstance(layout, Layout)
    scenario.check(layout)
    return Variant(scenario.model_copy(update={"layout": ""}), layout)


def _entry(document: Document, key: str, id: str) -> Document:
    return next(each for each in document["layout"][key] if each["id"] == id)


def _add_one(key: str, id: str, count: str, document: Document) -> None:
    entry = _entry(document, key, id)
    entry[count] = entry.get(count, 1) + 1


def _mappings(node: object) -> Iterator[Document]:
    """Yield every mapping in a document, the innermost first, so that each may be changed."""
    for child in list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _mappings(child)
    if isinstance(node, dict):
        yield node


def _steps(document: Document) -> Iterator[Document]:
    owners = [*document["products"], *document["layout"].get("recipes", {}).values()]
    found = _mappings([each.get("steps") for each in owners])
    return (each for each in found if isinstance(each.get("do"), str))


def _speed_up(layout: Layout, name: str, document: Document) -> None:
    """Shorten every stay at a station, whether its time is the station's own or comes with an order."""
    entry, station = _entry(document, "stations", name), layout.station[name]
    entry["duration"] = station.duration / SPEED_UP
    if isinstance(station.operations, dict):
        entry["operations"] = {each: time and time / SPEED_UP for each, time in station.operations.items()}
    for step in _steps(document):
        if step.get("time") and station.offers(step["do"]):
            able = (each.id for each in layout.stations if each.offers(step["do"]))
            step["times"] = dict.fromkeys(able, step.pop("time"))
        if name in (step.get("times") or ()):
            step["times"][name] /= SPEED_UP


def _add_twin(layout: Layout, name: str, document: Document) -> None:
    """Put a station beside another, with the same links, resources, times and distributions."""
    twin, plant = f"{name} twin", document["layout"]
    while layout.has_equipment(twin):
        twin += "'"
    entry = deepcopy(_entry(document, "stations", name)) | {"id": twin}
    lists = [each.get("steps", ()) for each in (*document["products"], *plant.get("recipes", {}).values())]
    if any(name in each for each in lists) or any(step["do"] == name for step in _steps(document)):
        # Orders ask for this station by its id, so the twin must offer an operation of that name.
        offered = entry.get("operations", [])
        entry["operations"] = {
            name: None,
            **(offered if isinstance(offered, dict) else dict.fromkeys(offered)),
        }
    plant["stations"].append(entry)
    twins = {}
    for link in list(plant.get("links", ())):
        if ends := {end: twin for end in ("from", "to") if link[end] == name}:
            plant["links"].append(link | ends)
            twins["{from}->{to}".format_map(link)] = "{from}->{to}".format_map(link | ends)
    distributions = (*document.get("operation_times", ()), *document.get("repair_times", ()))
    for each in (*plant.get("resources", ()), *distributions):
        for key, copies in (("stations", {name: twin}), ("links", twins)):
            if key in each:
                each[key] += [copies[listed] for listed in each[key] if listed in copies]
    # Tables by station, such as a step's `times` and a vehicle's `travel`, get the same entry for the twin.
    for table in _mappings(
        [
            [step.get("times") for step in _steps(document)],
            [each.get("travel") for each in plant.get("resources", ())],
        ]
    ):
        if name in table:
            table[twin] = deepcopy(table[name])
