"""Layouts and scenarios made up for tests and benchmarks."""

import json
import random
from itertools import pairwise

from branchline import load_layout, load_scenario
from branchline.examples import CONFIGS
from plant_sim.scenario import Scenario
from pta_mpc.model.layout import Layout
from tests.paths import CASES


def scenario_of(products, **fields):
    return Scenario.model_validate({"layout": "", "products": products, **fields})


def slow_paint_shop():
    """Every station takes 10 s, so three full lines deliver 0.3 products a second."""
    shop = load_layout(CONFIGS / "paint-shop.yaml").model_dump()
    return Layout.model_validate(
        {**shop, "stations": [{**each, "duration": 10} for each in shop["stations"]]}
    )


def crowded(seed):
    """A cyclic layout of capacity 1 that fails at random, with three times as many products as places."""
    rng = random.Random(seed)
    names = [f"s{index}" for index in range(rng.randint(3, 9))]
    links = dict.fromkeys(zip(names, [*names[1:], names[0]], strict=True), False)
    for _ in range(rng.randint(1, len(names))):
        a, b = rng.sample(names, 2)
        for pair in [(a, b), (b, a)][: rng.randint(1, 2)]:
            links.setdefault(pair, rng.random() < 0.3)
    stations = [
        {"id": name, "duration": rng.randint(0, 4), "mtbf": 60, "mttr": 8, "operations": [f"op{index % 3}"]}
        for index, name in enumerate(names)
    ]
    layout = {
        "stations": stations,
        "links": [{"from": a, "to": b, "standby": s} for (a, b), s in links.items()],
    }
    products = [
        {
            "id": f"p{number}",
            "start": rng.choice(names),
            "steps": [*rng.choices(["op0", "op1", "op2"], k=rng.randint(0, 2)), rng.choice(names)],
            "priority": rng.randint(0, 2),
            "policy": rng.choice(["cost", "pcm", "centrality", "centrality-additive"]),
        }
        for number in range(3 * len(names))
    ]
    return Layout.model_validate(layout), scenario_of(products, variation=0.5)


def crowded_with_rules(seed):
    """A `crowded` plant with belts, buffers, gates, robots, crossings, aisles and slow links."""
    layout, scenario = crowded(seed)
    rng, document = random.Random(f"rules {seed}"), layout.model_dump(by_alias=True)
    stations, links = list(document["stations"]), document["links"]
    for station in stations:
        station |= rng.choice(
            [{}, {}, {}, {"capacity": 2}, {"capacity": 3, "queue": "fifo"}, {"halt": False}]
        )
    stations[0] |= {"halt": True, "capacity": rng.choice([1, 2, "unlimited"])}
    for link in links:
        link["duration"] = rng.choice([0, 0, 1, 2])
    names, pairs = [each["id"] for each in stations], [f"{each['from']}->{each['to']}" for each in links]
    first = rng.randrange(len(names))
    resources = [
        {"id": "arm", "links": rng.sample(pairs, 3), "capacity": rng.choice([1, 1, 2])},
        {"id": "crossing", "stations": rng.sample(names, 2), "links": rng.sample(pairs, rng.randint(0, 1))},
        {"id": "aisle", "stations": names[first : first + 3], "shared": "same-direction"},
    ]
    document["resources"] = rng.sample(resources, rng.randint(0, 3))
    document["max_products"] = rng.choice([None, None, None, 2, 5])
    return Layout.model_validate(document), scenario


def crowded_with_process(seed):
    """One of the two above with times by operation, set-ups, batches, rework, dispatch rules and carriers."""
    layout, scenario = (crowded_with_rules if seed % 2 else crowded)(seed)
    rng, document = random.Random(f"process {seed}"), layout.model_dump(by_alias=True)
    rules = ["fifo", "due", "shortest", "most-work", "setup"]
    for station in document["stations"]:
        [operation] = station["operations"]
        station["operations"] = {operation: rng.choice([None, 0, 2, 5])}
        station |= {"setup": rng.choice([0, 0, 3]), "dispatch": rng.choice([None, None, *rules])}
        if station["halt"] and station["capacity"] != "unlimited" and rng.random() < 0.25:
            station |= {"capacity": rng.randint(2, 4), "batch": {"wait": rng.choice([0, 3, 10])}}
        station["rejects"] = 0.3 * (operation == "op0")
    document["stations"] += ({"id": "bin", "capacity": "unlimited"},)
    document["links"] += ({"from": rng.choice(layout.stations).id, "to": "bin"},)
    document |= {"scrap": "bin", "dispatch": rng.choice(rules)}
    rework = rng.choice([["op0"], ["op1", "op0"], ["op2", "op1", "op0"], ["op2"]])
    checked = {"do": "op0", "verdicts": {"reject": rework}, "tries": rng.randint(1, 3)}
    products = [
        each.model_dump(exclude_defaults=True)
        | {
            "steps": [checked if step == "op0" else step for step in each.steps],
            "type": rng.choice(["a", "b", None]),
            "carrier": rng.choice([None, None, "c1", "c2"]),
            "due": rng.choice([None, 30, 90]),
        }
        for each in scenario.products
    ]
    return Layout.model_validate(document), scenario_of(products, variation=0.5)


def loop_with_rework(seed):
    """A flooded loop with belts, spurs, bypasses, an oven and a robot, on which rework may go all round."""
    rng = random.Random(f"loop {seed}")
    ring = [f"r{index}" for index in range(rng.randint(6, 12))]
    kinds = [{}, {}, {}, {"capacity": 2}, {"capacity": 2, "queue": "fifo"}]
    stations = {name: {"duration": rng.randint(0, 3), **rng.choice(kinds)} for name in ring}
    links = list(zip(ring, [*ring[1:], ring[0]], strict=True))
    for work in ("cut", "bake", "mend", "inspect"):
        index, way = rng.randrange(len(ring) - 1), rng.choice(["spur", "bypass"])
        stations[work] = {"operations": {work: rng.randint(1, 9)}, "through": False, "mtbf": 300, "mttr": 15}
        links += [(ring[index], work), (work, ring[index + (way == "bypass")])]
    stations["cut"] |= {"setup": 4, "dispatch": rng.choice(["fifo", "setup", "due"])}
    stations["bake"] |= {"capacity": 3, "batch": {"wait": rng.choice([0, 5, 20])}}
    stations["inspect"] |= {"rejects": 0.4}
    stations |= {name: {"capacity": "unlimited"} for name in ("in", "out")}
    layout = {
        "stations": [{"id": name, **fields} for name, fields in stations.items()],
        "links": [{"from": a, "to": b} for a, b in [*links, ("in", ring[0]), (ring[-1], "out")]],
        "resources": [{"id": "arm", "links": ["->".join(ends) for ends in rng.sample(links, 3)]}],
        "scrap": "out",
    }
    rework = rng.choice([["mend", "inspect"], ["cut", "bake", "inspect"], ["mend"]])
    steps = ["cut", "bake", {"do": "inspect", "verdicts": {"reject": rework}}, "out"]
    lots = [{"id": type, "start": "in", "steps": steps, "type": type, "count": 10} for type in "ab"]
    return Layout.model_validate(layout), scenario_of(lots, variation=0.5)


def floors(kind):
    """Each floor of that kind as a layout, a scenario and the rest of what is known about it."""
    for case in json.loads((CASES / "floors.json").read_text())[kind]:
        scenario = scenario_of(case["products"], events=case.get("events", ()))
        yield Layout.model_validate(case["layout"]), scenario, case


def situation(name, **changes):
    folder = CASES / "situations" / name
    layout, scenario = load_layout(folder / "layout.yaml"), load_scenario(folder / "scenario.yaml")[0]
    return layout, scenario.model_copy(update=changes)


def ladder(seed, length=5, capacity=1, count=120, every=None):
    """Two to four lines that fail at random, joined by conveyors, under 30 to 70% of their full load."""
    rng = random.Random(f"ladder {seed}")

    def station(name, **more):
        wear = {"mtbf": rng.choice([800, 3000, 8000]), "mttr": rng.choice([10, 40, 120, 300])}
        return {"id": name, "duration": rng.randint(3, 12), "capacity": capacity, **wear, **more}

    lines = [[station(f"s{line}_{n}") for n in range(length)] for line in range(rng.randint(2, 4))]
    stations = [{"id": name, "capacity": "unlimited", "duration": 0} for name in ("in", "out")]
    stations += [each for line in lines for each in line]
    chains = [["in", *(each["id"] for each in line), "out"] for line in lines]
    for number in range(2 * len(lines)):
        (source, target), place = rng.sample(lines, 2), rng.randrange(length - 1)
        stations.append(station(f"c{number}", standby=rng.random() < 0.6))
        chains.append([source[place]["id"], f"c{number}", target[place + 1]["id"]])
    links = [{"from": a, "to": b} for chain in chains for a, b in pairwise(chain)]
    most = sum(capacity / max(each["duration"] for each in line) for line in lines)
    lot = {"id": "lot", "start": "in", "steps": ["out"], "count": count, "arrivals": "random"}
    lot["every"] = every or 1 / (most * rng.uniform(0.3, 0.7))
    layout = Layout.model_validate({"name": f"ladder-{seed}", "stations": stations, "links": links})
    return layout, scenario_of([lot])


def job_shop(seed, jobs=15, machines=6, operations=6, every=0, due=False, variation=0, **machine):
    """Each operation can be done by up to three machines. Jobs are of three types, and wait in a store."""
    rng, names = random.Random(f"shop {seed}"), [f"m{number}" for number in range(machines)]
    stations = [{"id": name, "capacity": "unlimited", "duration": 0} for name in ("store", "out")]
    stations += [{"id": name, "through": False, **machine} for name in names]
    ends = [("store", "out"), *(pair for name in names for pair in (("store", name), (name, "store")))]
    products, release = [], 0
    for number in range(jobs):
        steps = []
        for count in range(operations):
            usual = rng.randint(4, 20)
            times = {
                name: round(usual * rng.uniform(0.7, 1.6)) for name in rng.sample(names, rng.randint(1, 3))
            }
            steps += [{"do": f"op-{count}", "times": times}, "store"]
        order = {"id": f"job-{number}", "start": "store", "steps": [*steps, "out"], "type": rng.choice("abc")}
        products.append(order | {"release": release, "due": rng.randint(70, 220) if due else None})
        release += every * rng.expovariate(1)
    layout = Layout.model_validate({"stations": stations, "links": [{"from": a, "to": b} for a, b in ends]})
    return layout, scenario_of(products, variation=variation)


def looking_ahead(layout, scenario, dispatch="forecast"):
    """The same, with the policy `forecast` for every product."""
    products = tuple(lot.model_copy(update={"policy": None}) for lot in scenario.products)
    return (
        Layout.model_validate(layout.model_dump() | {"dispatch": dispatch}),
        scenario.model_copy(update={"policy": "forecast", "products": products}),
    )


def timed_process(seed):
    """A flooded line with set-ups or ovens between a reset and a bound that a lone product meets."""
    rng = random.Random(f"timed {seed}")
    stations = [{"id": name, "capacity": "unlimited", "duration": 0} for name in ("in", "out", "bin")]
    stations.append(
        {"id": "glue", "operations": {"glue": rng.choice([2, 10, 30])}, "setup": rng.choice([0, 0, 20])}
    )
    stages, steps, longest = [["in"], ["glue"]], ["glue"], 0
    for number in range(rng.randint(1, 2)):
        if rng.random() < 0.7:
            kind = rng.choice([{"capacity": 2}, {"capacity": 6}, {"capacity": 4, "queue": "fifo"}])
            stations.append({"id": f"b{number}", "duration": 2, **kind})
            stages.append([f"b{number}"])
        time, setup, wait = rng.choice([10, 40, 90]), rng.choice([15, 60]), rng.choice([0, 20, 80])
        oven = {"capacity": rng.randint(2, 4), "batch": {"wait": wait}}
        kind = rng.choice([{"setup": setup}, {"setup": setup, "capacity": 3}, oven, oven | {"setup": setup}])
        kind |= {"operations": {f"op{number}": time}, "dispatch": rng.choice(["fifo", "fifo", "setup"])}
        stages.append([f"m{number}{letter}" for letter in rng.choice(["a", "a", "ab"])])
        stations += [{"id": name, **kind} for name in stages[-1]]
        steps.append(f"op{number}")
        longest += 6 + time + kind.get("setup", 0) + wait * ("batch" in kind)
    stations.append({"id": "pack", "operations": {"pack": rng.choice([1, 20])}})
    stages += [["pack"], ["out"]]
    bound, links = round((longest + 2) * rng.choice([1.05, 1.3, 2])), []
    for sources, targets in pairwise(stages):
        timing = {"reset": ["open"]} if sources == ["glue"] else {}
        timing |= {"guard": {"open": {"max": bound}}} if targets == ["pack"] else {}
        links += [{"from": a, "to": b, "duration": 2, **timing} for a in sources for b in targets]
    links += [{"from": name, "to": "bin"} for stage in stages[2:-2] for name in stage]
    layout = {"stations": stations, "links": links, "clocks": ["open"], "scrap": "bin"}
    every, types = rng.choice([0, 0, 10, 40]), rng.choice(["ab", "aaab", "abc"])
    order = {"start": "in", "steps": [*steps, "pack", "out"]}
    products = [order | {"id": f"p{n}", "type": rng.choice(types), "release": n * every} for n in range(16)]
    return Layout.model_validate(layout), scenario_of(products)
