"""Layouts, scenarios and results as Python objects."""

import json
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

import branchline as bl
from branchline.examples import CONFIGS
from tests.paths import ROOT

LAYOUTS = [
    *(CONFIGS / f"{name}.yaml" for name in ("paint-shop", "curing", "job-shop", "worn-shop")),
    ROOT / "tests/promises/releases/0.1.0/every-key.layout.yaml",
]
LINE = bl.Layout.from_networkx(nx.DiGraph([("in", "out")]))


@pytest.mark.parametrize("file", LAYOUTS, ids=lambda file: file.stem)
def test_a_layout_comes_back_whole_from_its_graph(file):
    layout = bl.load_layout(file)
    graph = layout.to_networkx()
    assert bl.Layout.from_networkx(graph) == layout
    graph.clear()
    assert len(layout.total) == len(layout.stations)


def test_a_graph_as_people_make_them():
    grid = nx.grid_2d_graph(2, 3)
    nx.set_node_attributes(grid, {node: {"pos": np.array(node), "colour": "red"} for node in grid})
    grid.edges[(0, 0), (0, 1)].update(weight=np.int64(7), duration="2 min")
    layout = bl.Layout.from_networkx(grid, name="hall")
    assert (layout.name, len(layout.links), layout.station["(1, 2)"].position) == ("hall", 14, (1, 2))
    assert (layout.link["(0, 1)", "(0, 0)"].price, layout.link["(0, 0)", "(0, 1)"].duration) == (7, 120)
    grid.nodes[0, 0]["capcity"] = 2
    with pytest.warns(UserWarning, match="did you mean 'capacity'"):
        bl.Layout.from_networkx(grid)


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (
            nx.DiGraph([("a", "b", {"duration": "soon"})]),
            "edge 'a' to 'b': duration: 'soon' is not a duration",
        ),
        (nx.DiGraph([("a", "a")]), "from 'a' to itself"),
        (nx.MultiDiGraph([("a", "b"), ("a", "b")]), "'a' to 'b' is defined twice"),
        (nx.DiGraph([(1, "1")]), "'1' is defined twice"),
        (nx.DiGraph(), "stations"),
        ({"a": ["b"]}, "expected a networkx graph"),
    ],
)
def test_a_graph_that_is_no_plant_is_refused(graph, cause):
    with pytest.raises(bl.LayoutError, match=cause):
        bl.Layout.from_networkx(graph)


def test_a_notebook_gets_the_picture():
    assert "out" in ElementTree.fromstring(LINE._repr_svg_()).itertext()


def test_a_scenario_runs_alike_in_every_form(tmp_path, monkeypatch):
    monkeypatch.chdir(CONFIGS.parent)
    scenario, layout = loaded = bl.load_scenario("configs/scenario-1.yaml")
    monkeypatch.chdir(tmp_path)
    keys = scenario.model_dump(exclude_unset=True)
    whole = bl.Scenario(**keys | {"layout": layout})
    (tmp_path / "whole.json").write_text(whole.model_dump_json(exclude_unset=True))
    by_path = bl.Scenario(**keys | {"layout": CONFIGS / scenario.layout})
    expected = bl.simulate(CONFIGS / "scenario-1.yaml")
    assert expected.delivered
    for form in (loaded, scenario, whole, by_path, "whole.json"):
        assert bl.simulate(form) == expected
    assert bl.compare(whole, runs=2, beta=3) == bl.compare(loaded, runs=2, betas=[3])


def test_beta_weighs_risk():
    scenario = CONFIGS / "scenario-1.yaml"
    paths = [bl.simulate(scenario, policy="pcm", beta=beta).products[0].path for beta in (0, 1)]
    assert paths[0] == bl.simulate(scenario, policy="cost").products[0].path != paths[1]


def test_bad_objects_are_refused_with_place_and_cause():
    scenario = bl.Scenario(layout=LINE, products=[bl.WorkOrder(id="p", start="in", steps=["ou"])])
    with pytest.raises(bl.InputError, match=r"products\.0\.steps: .*did you mean 'out'"):
        bl.simulate(scenario)
    with pytest.raises(bl.InputError, match="beta"):
        bl.simulate(bl.Scenario(layout=LINE), beta=-1)
    with pytest.raises(bl.InputError, match="give a Scenario or its file, not Layout"):
        bl.compare(LINE)


@pytest.mark.parametrize("use", [bl.advise, lambda layout: bl.plan(layout, "q1", ["q8"])])
def test_a_layout_may_be_given_as_its_file(use):
    path = CONFIGS / "paint-shop.yaml"
    assert use(path) == use(bl.load_layout(path))
    with pytest.raises(bl.InputError, match="give a Layout or its file, not Scenario"):
        use(bl.Scenario(layout=LINE))


def test_rows_are_plain_and_alike():
    scenario, layout = bl.load_scenario(CONFIGS / "scenario-1.yaml")
    tables = map(bl.simulate(scenario).rows, ("products", "stations", "visits"))
    for rows in (*tables, bl.compare(scenario, runs=2).rows(), bl.advise(layout).rows()):
        assert rows and rows == json.loads(json.dumps(rows))
        assert all(row.keys() == rows[0].keys() for row in rows)
        assert not any(isinstance(cell, dict) for row in rows for cell in row.values())


async def test_a_live_simulation_runs_where_a_loop_is_running_as_in_a_notebook():
    scenario = bl.Scenario(layout=LINE, products=[{"id": "p", "start": "in", "steps": ["out"]}])
    assert bl.simulate(scenario, broker="embedded", speed=100).delivered == 1
