"""openTCS, LIF and GraphML."""

import json
import math

import networkx as nx
import pytest

from branchline.importers import import_layout
from pta_mpc.model.errors import InputError

OPENTCS = """<?xml version="1.0" encoding="ISO-8859-2"?>
<model version="0.0.2" name="hall">
  <point name="010" xPosition="0" yPosition="0"/>
  <point name="b" xPosition="3000" yPosition="4000"/>
  <point name="c" xPosition="9000" yPosition="0"/>
  <path name="ab" sourcePoint="010" destinationPoint="b" length="1" maxVelocity="1000"
        maxReverseVelocity="500"/>
  <path name="bc" sourcePoint="b" destinationPoint="c" length="8000" maxVelocity="0"
        maxReverseVelocity="2000"/>
  <path name="ac" sourcePoint="010" destinationPoint="c" length="9000" maxVelocity="1000" locked="true"/>
  <locationType name="saw">
    <allowedOperation name="NOP"/><allowedOperation name="cut"/><allowedOperation name="trim"/>
  </locationType>
  <location name="Piła" type="saw">
    <link point="b"/><link point="c"><allowedOperation name="trim"/></link>
  </location>
  <location name="spare" type="saw"/>
  <block name="crossing"><member name="ab"/></block>
</model>
"""


def imported(folder, text, encoding="utf-8"):
    (folder / "plant.dat").write_bytes(text.encode(encoding))
    return import_layout(folder / "plant.dat")


def durations(result):
    return {pair: link.duration for pair, link in result.layout.link.items()}


def dropped(result):
    return {item for note in result.notes if note.kind == "dropped" for item in note.items}


@pytest.mark.parametrize("encoding", ["iso-8859-2", "utf-16"])
@pytest.mark.parametrize("renamed", [False, True])
def test_opentcs(tmp_path, encoding, renamed):
    text = OPENTCS.replace("xPosition", "positionX").replace("yPosition", "positionY") if renamed else OPENTCS
    result = imported(tmp_path, text, encoding)
    assert durations(result) == {("010", "b"): 5, ("b", "010"): 10, ("c", "b"): 4}
    assert [s.operations for s in result.layout.stations] == [(), ("Piła", "cut", "trim"), ("Piła", "trim")]
    assert result.layout.station["b"].position == (3, 4)
    assert dropped(result) == {"ac", "spare"}
    assert result.layout.resource["crossing"].links == ("010->b", "b->010")


def test_opentcs_blocks_and_report_points(tmp_path):
    blocks = """<point name="end" type="REPORT_POSITION"/>
      <block name="b" type="SAME_DIRECTION_ONLY"><member name="010"/><member name="bc"/></block>
      <block name="cell"><member name="Piła"/><member name="gone"/></block>
      <block name="shut"><member name="ac"/></block></model>"""
    text = OPENTCS.replace("</model>", blocks).replace('name="b" x', 'name="b" type="REPORT_POSITION" x')
    result = imported(tmp_path, text, "utf-16")
    assert [station.id for station in result.layout.stations if not station.halt] == ["b"]
    assert [(each.id, each.stations, each.links, each.shared) for each in result.layout.resources[1:]] == [
        ("b (block)", ("010",), ("c->b",), "same-direction"),
        ("cell", ("b", "c"), (), None),
    ]
    assert dropped(result) == {"ac", "spare", "gone", "shut"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('point name="c"', 'point name="b"', ":5: 'b' is defined twice"),
        ('<link point="b"', '<link point="B"', "unknown station 'B'; did you mean 'b'"),
        ('"3000"', '"far"', ":4: xPosition must be one plain number"),
        ("</model>", "", "not valid XML"),
        ("<model ", '<!DOCTYPE m [<!ENTITY a "aa">]><model ', "entities are not allowed"),
        ("<block", "<a>" * 50 + "<block", "nested deeper"),
        ("model", "html", "<html> is unknown"),
    ],
)
def test_opentcs_faults(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, OPENTCS.replace(old, new), "iso-8859-2")


@pytest.mark.parametrize("version", [1, 2])
def test_lif(tmp_path, version):
    kind, speed, actions = {
        1: ("vehicleType", "maxSpeed", "actions"),
        2: ("mobileRobotType", "maximumSpeed", "feasibleActions"),
    }[version]

    def edge(name, start, end, **properties):
        return {"edgeId": name, "startNodeId": start, "endNodeId": end, f"{kind}EdgeProperties": [properties]}

    quarter_circle = {
        "knotVector": [0, 0, 0, 1, 1, 1],
        "controlPoints": [{"x": 0, "y": 10}, {"x": 10, "y": 10, "weight": 0.5**0.5}, {"x": 10, "y": 0}],
    }
    picking = {f"{kind}NodeProperties": [{actions: [{"actionType": "pick"}]}]}
    layouts = [
        {
            "nodes": [{"nodeId": "a", "nodePosition": {"x": "10", "y": 0}}],
            "edges": [edge("slow", "a", "b"), edge("fast", "a", "b", **{speed: "2"})],
        },
        {
            "nodes": [{"nodeId": "b", "nodePosition": {"x": 0, "y": 10}, **picking}],
            "edges": [edge("arc", "b", "a", trajectory=quarter_circle)],
            "stations": [{"stationId": "rack", "interactionNodeIds": ["b"]}],
        },
    ]
    document = {"layouts": layouts} if version == 1 else {"origins": [{"layouts": layouts}]}
    result = imported(tmp_path, json.dumps(document))
    assert durations(result) == pytest.approx({("a", "b"): 200**0.5 / 2, ("b", "a"): 5 * math.pi}, abs=0.01)
    assert result.layout.station["b"].operations == ("pick", "rack")
    assert dropped(result) == {"a->b"}


def test_graphml_from_networkx(tmp_path):
    graph = nx.MultiGraph(name="hall")
    graph.add_node("010", x=1.234, y=2.0, standby=True, operations="cut, drill", colour="red")
    graph.add_node("NO", duration="5 min")
    graph.add_edge("010", "NO", weight=3, duration=9.0)
    graph.add_edge("010", "NO", weight=4, duration=2.0)
    nx.write_graphml(graph, tmp_path / "plant.xml")
    result = import_layout(tmp_path / "plant.xml")
    first, second = result.layout.stations
    assert (first.position, first.standby, first.operations) == ((1.234, 2), True, ("cut", "drill"))
    assert (result.layout.name, second.id, second.duration) == ("hall", "NO", 300)
    assert [(link.source, link.duration, link.price) for link in result.layout.links] == [
        ("010", 2, 4),
        ("NO", 2, 4),
    ]
    assert "colour" in dropped(result)


def test_graphml_from_yed(tmp_path):
    node = """<node id="{}"><data key="g"><y:ShapeNode><y:Geometry x="0" y="{}" width="30" height="30"/>
        <y:NodeLabel>{}<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node>"""
    text = f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="urn:y">
        <key id="g" for="node" yfiles.type="nodegraphics"/>
        <key id="c" for="node" attr.name="Capacity"><default>3</default></key>
        <graph edgedefault="directed">{node.format("n0", 0, "Saw")}
        <node id="n1"><graph>{node.format("n1::n0", 100, "Oven")}</graph></node>
        <edge source="n0" target="n1::n0"/></graph></graphml>"""
    result = imported(tmp_path, text)
    assert [(s.id, s.position, s.capacity) for s in result.layout.stations] == [
        ("Saw", (15, -15), 3),
        ("Oven", (15, -115), 3),
    ]
    assert list(result.layout.link) == [("Saw", "Oven")] and dropped(result) == {"n1"}
