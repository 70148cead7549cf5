"""Floors with two-way track, loops and dead ends, for tests and benchmarks.

`python -m tests.pta_mpc.floors FOLDER [PLANT]` writes a scenario with 100 products and 20 failures, for a
plant that it imports or else for a 15×15 hall.
"""

import json
import random
import sys
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import networkx as nx

from branchline import import_layout
from pta_mpc.model.layout import Layout


def hall(size, **station):
    """A two-way grid `gR_C` with a dead-end dock at every other station of its rim, an `in` and an `out`.

    It is the document of a layout, for the caller to change. `station` holds keys for the grid's stations.
    """
    grid = nx.relabel_nodes(nx.grid_2d_graph(size, size), lambda place: "g{}_{}".format(*place))
    stations = [{"id": "in", "capacity": "unlimited"}, {"id": "out", "capacity": "unlimited"}]
    stations += ({"id": name, **station} for name in grid)
    links = [("in", "g0_0"), (f"g{size - 1}_{size - 1}", "out"), *grid.to_directed().edges]
    for number, name in enumerate([name for name in grid if grid.degree(name) == 3][::2]):
        stations.append({"id": f"dock{number}", "operations": [f"op{number % 4}"]})
        links += (name, f"dock{number}"), (f"dock{number}", name)
    return {"name": "hall", "stations": stations, "links": [{"from": a, "to": b} for a, b in links]}


def busy_scenario(layout, products, rng):
    """Each product calls at two stations, with operations if there are such. Others fail and are repaired.

    It is the document of a scenario, without its `layout`.
    """
    track = sorted(max(nx.strongly_connected_components(layout.total), key=len))
    if one_way := len(track) < 3:
        track = max((way for _, ways in nx.shortest_path(layout.total) for way in ways.values()), key=len)
    working = [name for name in track if layout.station[name].operations]
    calls = working if len(working) >= 4 else track
    pace = 4 * fmean(link.duration + layout.station[link.target].duration for link in layout.links)
    orders = []
    for number in range(products):
        start, *steps = (track[0], track[-1]) if one_way else rng.sample(calls, 3)
        if {"in", "out"} <= layout.station.keys():
            start, steps = "in", [*steps, "out"]
        orders.append({"id": f"p{number}", "start": start, "steps": steps, "release": number * pace})
    events = []
    for number in range(products // 5):
        name, at = rng.choice(track), (5 * number + 1) * pace
        events += {"at": at, "fail": name}, {"at": at + 4 * pace, "repair": name}
    return {"products": orders, "events": events}


def _grid(rng, size):
    side = max(2, int(size**0.5))
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)).to_directed()


def _tree(rng, size):
    return nx.Graph((rng.randrange(max(0, n - 6), n), n) for n in range(1, size)).to_directed()


def _loop_with_spurs(rng, size):
    """A one-way loop, with two-way spurs and one-way sidings that rejoin where they left."""
    length = max(3, size // 2)
    graph = nx.cycle_graph(length, nx.DiGraph)
    while len(graph) < size - 2:
        way = [rng.randrange(length), len(graph), len(graph) + 1]
        graph.add_edges_from(pairwise([*way, *(way[1::-1] if rng.random() < 0.5 else way[:1])]))
    return graph


def _two_way(rng, size):
    graph = _tree(rng, size).to_undirected()
    graph.add_edges_from(rng.sample(range(size), 2) for _ in range(size // 2))
    return graph.to_directed()


SHAPES = {"grid": _grid, "tree": _tree, "loop with spurs": _loop_with_spurs, "two-way": _two_way}


def random_floor(rng, shape, size, timed):
    """About `size` stations `s0`, `s1`, …, of which each can be reached from each by the links."""
    graph = SHAPES[shape](rng, size)
    prices, standby = rng.choice([[1], [1, 2, 3, 4], [0, 1]]), rng.choice([0, 0.02, 0.15])
    stations = [
        {"id": f"s{n}", "price": rng.choice(prices), "duration": rng.randint(1, 3), "mtbf": 1e4}
        for n in graph
    ]
    links = [{"from": f"s{a}", "to": f"s{b}", "standby": rng.random() < standby} for a, b in graph.edges]
    if timed:
        reach = 2 * int(size**0.5)
        for link in rng.sample(links, 1 + len(links) // 30):
            link["reset"] = ["wet"]
        for link in rng.sample(links, 1 + len(links) // 4):
            link["guard"] = {"wet": {"min": rng.choice([0, 0, 3]), "max": rng.randint(3, 3 + reach)}}
        for station in rng.sample(stations, len(stations) // 10):
            station["invariant"] = {"wet": rng.randint(3, 3 + 2 * reach)}
    return Layout.model_validate({"stations": stations, "links": links, "clocks": ["wet"]})


def paint_grid(size, limit):
    """The oven takes only what was painted in the last `limit` seconds, and the booth is on a spur."""
    document = hall(size, duration=6)
    last = f"g{size - 1}_{size - 1}"
    document["stations"] += {"id": "booth", "operations": ["paint"]}, {"id": "oven", "operations": ["bake"]}
    document["links"][1:2] = (
        {"from": last, "to": "oven", "guard": {"wet": {"max": limit}}},
        {"from": "oven", "to": "out"},
        {"from": "g1_1", "to": "booth"},
        {"from": "booth", "to": "g1_1", "reset": ["wet"]},
    )
    return Layout.model_validate({**document, "clocks": ["wet"]})


def tight_tour(size):
    """No product may wait, and `out` opens at a moment that no route's length has: hard to prove."""
    document = hall(size, invariant={"stay": 1})
    for link in document["links"]:
        link["reset"] = ["stay"]
    document["stations"][0]["invariant"] = {"stay": 1}
    # Walks of this length abound, but a route of it would need more stations than the grid has.
    document["links"][1]["guard"] = {"age": {"min": size * size + 4, "max": size * size + 6}}
    return Layout.model_validate({**document, "clocks": ["stay"]})


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    floor = import_layout(sys.argv[2]).layout if sys.argv[2:] else Layout.model_validate(hall(15))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "layout.json").write_text(floor.model_dump_json(exclude_defaults=True))
    scenario = {"layout": "layout.json", **busy_scenario(floor, 100, random.Random(1))}
    (folder / "scenario.json").write_text(json.dumps(scenario))
