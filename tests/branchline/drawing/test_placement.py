import json
import os
import subprocess
import sys
from itertools import combinations, pairwise, permutations
from xml.etree import ElementTree

import networkx as nx
import pytest

from branchline.drawing import draw_svg, positions
from branchline.drawing.canvas import Canvas
from pta_mpc.model.layout import Layout


def plant(links, machines=(), two_way=False, standby=()):
    links = [(str(a), str(b)) for a, b in links]
    links += [(b, a) for a, b in links] * two_way
    stations = [
        {"id": id, "operations": ["work"] * (id in machines), "standby": id in standby}
        for id in dict.fromkeys(end for link in links for end in link)
    ]
    return Layout.model_validate({"stations": stations, "links": [{"from": a, "to": b} for a, b in links]})


def line(name, length):
    return list(pairwise(f"{name}{n}" for n in range(length)))


def loop(name, length):
    return [*line(name, length), (f"{name}{length - 1}", f"{name}0")]


def loops_in_a_row(count):
    sidings = [
        (f"{k}-conveyor{n}", f"mill{k}.{n}", f"{k}-conveyor{n + 1}") for k in range(count) for n in (2, 6, 10)
    ]
    links = [link for k in range(count) for link in loop(f"{k}-conveyor", 16)]
    links += [
        link
        for k in range(1, count)
        for link in pairwise([f"{k - 1}-conveyor14", f"buffer{k}", f"{k}-conveyor0"])
    ]
    return plant(links + [link for each in sidings for link in pairwise(each)], [each[1] for each in sidings])


def centres(layout):
    return {name: box.centre for name, box in Canvas(layout).boxes.items()}


def crossings(layout, among=None):
    def parts(a, b, c, d):
        return ((c - a) * (b - a).conjugate()).imag * ((d - a) * (b - a).conjugate()).imag < -1e-6

    at = centres(layout)
    links = [(at[a], at[b]) for a, b in among or layout.link]
    return sum(parts(*one, *other) and parts(*other, *one) for one, other in combinations(links, 2))


def hidden_links(layout):
    canvas = Canvas(layout)
    return [
        ends
        for ends, curve in canvas.curves.items()
        for name, box in canvas.boxes.items()
        if name not in ends and any(box.covers(curve.at(n / 20), 0) for n in range(20))
    ]


def shape(layout):
    low, high = Canvas(layout).bounds()
    return (high - low).real / (high - low).imag


@pytest.mark.parametrize("length", [3, 4, 7, 12, 19, 40])
def test_a_loop_encloses_an_area_and_its_spurs_stay_clear(length):
    layout = plant([("in", "r0"), *loop("r", length), ("r1", "m"), ("m", "r1"), ("r2", "out")])
    at = centres(layout)
    area = abs(sum((at[a].conjugate() * at[b]).imag for a, b in loop("r", length))) / 2
    around = sum(abs(at[a] - at[b]) for a, b in loop("r", length))
    assert area > 0.6 * (around / 4) ** 2
    assert not crossings(layout)
    assert not hidden_links(layout)


@pytest.mark.parametrize(
    ("rows", "columns", "two_way"), [(3, 4, False), (6, 6, True), (5, 11, False), (22, 25, True)]
)
def test_a_grid_has_straight_rows_and_columns(rows, columns, two_way):
    placed = positions(plant(nx.grid_2d_graph(rows, columns).edges, two_way=two_way))
    assert len(set(placed.values())) == rows * columns
    assert [len(set(axis)) for axis in zip(*placed.values(), strict=True)] == [columns, rows]


def test_parallel_lines_are_straight_lanes_with_their_crossovers_between():
    links = [link for name in "abc" for link in [("in", f"{name}0"), *line(name, 5), (f"{name}4", "out")]]
    links += [("a1", "x"), ("x", "c2"), ("c2", "y"), ("y", "b3")]
    placed = positions(layout := plant(links, standby="xy"))
    (a,), (b,), (c,) = ({placed[f"{name}{n}"][1] for n in range(5)} for name in "abc")
    assert min(a, b) < c < max(a, b)
    assert min(a, c) < placed["x"][1] < max(a, c)
    assert not crossings(layout)


def test_an_aisle_with_machines_on_spurs_is_straight():
    placed = positions(plant([*line("a", 9), *((f"a{n}", f"m{n}") for n in range(1, 8))], two_way=True))
    assert len({placed[f"a{n}"][1] for n in range(9)}) == 1


@pytest.mark.parametrize("layout", [plant(line("s", 90)), loops_in_a_row(5)], ids=["line", "loops"])
def test_a_long_plant_fills_the_frame_without_crossings(layout):
    assert 1 < shape(layout) < 2.6
    assert not crossings(layout)
    assert not hidden_links(layout)


def test_the_machines_of_a_large_plant_can_be_read_in_the_whole_picture():
    layout = loops_in_a_row(5)
    picture = ElementTree.fromstring(draw_svg(layout))
    assert float(picture.get("width")) < 1600
    shrinkage = Canvas(layout).shrinkage
    legible = {each.text for each in picture.iter() if float(each.get("font-size", 0)) / shrinkage > 11}
    assert {each.id for each in layout.stations if each.operations} <= legible
    assert not layout.station.keys() <= legible


def served_by_vehicles(count, buffers):
    """A dock and machines that have no buffer, one, or one on each side. Vehicles link all to all."""
    machines = [f"mill-{n}" for n in range(count)]
    into, out_of = (
        {each: each + suffix for each in machines} | {"dock": "dock"}
        for suffix in [("", ""), ("-buffer", "-buffer"), ("-in", "-out")][buffers]
    )
    own = [link for each in machines if buffers for link in pairwise([into[each], each, out_of[each]])]
    return [*((out_of[a], into[b]) for a, b in permutations(["dock", *machines], 2)), *own], machines


@pytest.mark.parametrize(("count", "buffers"), [(3, 2), (4, 0), (4, 1), (4, 2), (5, 2), (8, 1)])
def test_a_cell_served_by_vehicles_is_a_ring_with_straight_links_and_its_machines_outside(count, buffers):
    links, machines = served_by_vehicles(count, buffers)
    layout = plant(links, machines)
    assert not hidden_links(layout)
    assert all(abs(c.at(0.5) - (c.start + c.end) / 2) < 1 for c in Canvas(layout).curves.values())
    between_stops = [link for link in links if not buffers or set(link).isdisjoint(machines)]
    assert crossings(layout) == crossings(layout, between_stops)


def test_cells_keep_their_rings_within_a_larger_plant():
    first, second = ([(f"{k}{a}", f"{k}{b}") for a, b in served_by_vehicles(4, 1)[0]] for k in "ab")
    layout = plant([("in", "adock"), *first, ("adock", "s0"), *line("s", 5), ("s4", "bdock"), *second])
    assert not hidden_links(layout)
    assert crossings(layout) == 2 * crossings(plant(first))


def test_a_cell_without_a_way_back_is_a_ring_too():
    layout = plant(combinations(["dock", "m1", "m2", "m3", "m4", "out"], 2))
    assert not hidden_links(layout) and shape(layout) < 2.5


def test_a_robot_stands_in_the_middle_of_the_loop_that_it_serves():
    spokes = [link for n in range(6) for link in (("robot", f"r{n}"), (f"r{n}", "robot"))]
    assert not crossings(plant([*loop("r", 6), *spokes]))


def test_another_process_places_alike(tmp_path):
    layout = plant([*loop("r", 9), *line("s", 4), *nx.gnm_random_graph(30, 50, seed=1).edges])
    (tmp_path / "plant.json").write_text(layout.model_dump_json(exclude_defaults=True))
    command = [sys.executable, "-m", "branchline", "draw", tmp_path / "plant.json", "-o", "-", "--json"]
    other = subprocess.run(
        command, env={**os.environ, "PYTHONHASHSEED": "7"}, capture_output=True, check=True
    )
    assert json.loads(other.stdout)["positions"] == {name: list(at) for name, at in positions(layout).items()}


@pytest.mark.parametrize(
    "graph",
    [nx.star_graph(150), nx.complete_graph(25), nx.disjoint_union_all([nx.cycle_graph(4)] * 30)],
    ids=["hub", "complete", "parts"],
)
def test_no_box_covers_another_in_a_plant_that_has_no_good_picture(graph):
    boxes = Canvas(plant(graph.edges, two_way=True)).boxes.values()
    assert not any(one.overlap(other, 0) for one, other in combinations(boxes, 2))
