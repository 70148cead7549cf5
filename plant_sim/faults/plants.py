"""Small, crowded plants made from a seed, where agents have much to disagree about."""

from itertools import pairwise
from random import Random

from pta_mpc.model.layout import Layout, Link
from pta_mpc.model.order import WorkOrder
from pta_mpc.model.station import Station
from pta_mpc.model.steps import Step

_POLICIES = ("cost", "centrality", "pcm", "pcm")
_RULES = ("fifo", "due", "shortest", "most-work", "setup")
CLOCK = "cure"
TIMEOUT = 3
_LONGEST_CURE = 1000
"""Longer than a run and shorter than a step of the clock, so that no product may ever expire."""


def random_plant(random: Random) -> tuple[Layout, list[WorkOrder]]:
    """A line with shortcuts and two-way links, and orders that a healthy plant can meet."""
    cells = [f"s{number}" for number in range(random.randint(2, 5))]
    line = ["in", *cells, "out"]
    stations = [
        Station(
            id=name,
            capacity=random.choice((1, 1, 2)) if name in cells else random.choice((1, "unlimited")),
            duration=random.choice((0, 0, 0.3, 0.8)),
            price=random.randint(1, 4),
            timeout=TIMEOUT,
        )
        for name in line
    ]
    pairs = dict.fromkeys(pairwise(line))
    for _ in range(random.randint(0, 4)):
        source, target = random.sample(line, 2)
        pairs[source, target] = None
    two_way = random.random() < 0.3
    if two_way:
        pairs.update(dict.fromkeys(pairwise(reversed(line))))
    timed = random.random() < 0.3
    links = []
    for source, target in pairs:
        fields: dict[str, object] = {"from": source, "to": target, "duration": random.choice((0, 0.2))}
        if timed and target == "out":
            fields["guard"] = {CLOCK: {"min": random.choice((1, 3)), "max": _LONGEST_CURE}}
        elif timed and source == "in":
            fields["reset"] = [CLOCK]
        links.append(Link.model_validate(fields))
    orders = []
    for number in range(random.randint(2, 4)):
        start, end = ("out", "in") if two_way and random.random() < 0.5 else ("in", "out")
        steps = (*random.sample(cells, random.randint(0, 1)), end)
        policy, priority = random.choice(_POLICIES), random.randint(0, 1)
        orders.append(WorkOrder(id=f"p{number}", start=start, steps=steps, policy=policy, priority=priority))
    layout = Layout(
        name="faults", clocks=(CLOCK,) if timed else (), stations=tuple(stations), links=tuple(links)
    )
    layout = _with_traffic_rules(layout, Random(layout.digest))
    layout, orders = _with_process(layout, orders, Random(f"process {layout.digest}"))
    return _with_forecasts(layout, orders, Random(f"forecasts {layout.digest}"))


def _with_forecasts(
    layout: Layout, orders: list[WorkOrder], random: Random
) -> tuple[Layout, list[WorkOrder]]:
    """In a fifth of the plants, stations and most products look ahead, and count on quick repairs."""
    if random.random() > 1 / 5:
        return layout, orders
    document = layout.model_dump(by_alias=True)
    for station in document["stations"]:
        station["mttr"] = random.choice((None, 0.5, 2))
    changed = [
        each.model_copy(update={"policy": "forecast"}) if random.random() < 0.8 else each for each in orders
    ]
    return Layout.model_validate(document | {"dispatch": "forecast"}), changed


def _with_process(layout: Layout, orders: list[WorkOrder], random: Random) -> tuple[Layout, list[WorkOrder]]:
    """A third of the plants get set-ups, a batch, rework, dispatch rules and carriers."""
    if random.random() > 1 / 3:
        return layout, orders
    document = layout.model_dump(by_alias=True)
    cells = document["stations"][1:-1]
    for cell in cells:
        cell |= {"setup": random.choice((0, 0.4)), "dispatch": random.choice(_RULES)}
    if (oven := random.choice(cells))["halt"] and random.random() < 0.7:
        oven |= {"capacity": random.choice((2, 3)), "batch": {"wait": random.choice((0, 1, 2))}}
    index = random.randrange(1, len(cells))
    mend, test = cells[index - 1]["id"], cells[index]["id"]
    if (test, mend) not in layout.link:
        document["links"] += ({"from": test, "to": mend},)
    rework = random.choice(((test,), (mend, test), (mend,)))
    inspect = Step(do=test, time=0.3, verdicts={"reject": rework}, tries=random.randint(1, 3))
    changed = [
        order.model_copy(
            update={
                "steps": (inspect, order.steps[-1]) if random.random() < 0.7 else order.steps,
                "type": random.choice("ab"),
                "carrier": random.choice((None, "pallet")),
            }
        )
        for order in orders
    ]
    return Layout.model_validate(document | {"scrap": "out"}), changed


def _with_traffic_rules(layout: Layout, random: Random) -> Layout:
    """A third of the plants get a belt, a gate, resources or a limit on products."""
    if random.random() > 1 / 3:
        return layout
    document = layout.model_dump(by_alias=True)
    cells = document["stations"][1:-1]
    random.choice(cells).update(random.choice(({}, {"capacity": 2, "queue": "fifo"}, {"halt": False})))
    names = [cell["id"] for cell in cells]
    resources = [
        {"id": "arm", "links": random.sample(list(layout.link_names), 2)},
        {"id": "aisle", "stations": names[:2], "shared": random.choice((None, "same-direction"))},
    ]
    document["resources"] = random.sample(resources, random.randint(0, 2))
    document["max_products"] = random.choice((None, None, 2))
    return Layout.model_validate(document)
