import random
from itertools import combinations
from xml.etree import ElementTree

import pytest

from branchline.drawing import draw_svg, positions
from branchline.drawing.canvas import Canvas
from branchline.examples import CONFIGS
from branchline.files import load_layout
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

SVG = "{http://www.w3.org/2000/svg}"


@pytest.mark.parametrize("seed", range(20))
def test_any_plant_is_drawn_without_overlaps(seed):
    chance = random.Random(seed)
    size, placed = chance.randint(1, 25), chance.choice([0, 0.5, 1])
    spots = [(chance.randrange(8), chance.randrange(8)) for _ in range(size)]
    stations = [{"id": n, "position": spots[n] if chance.random() < placed else None} for n in range(size)]
    pairs = {(chance.randrange(size), chance.randrange(size)) for _ in range(2 * size)}
    links = [{"from": a, "to": b} for a, b in sorted(pairs) if a != b]
    layout = Layout.model_validate({"stations": stations, "links": links})
    for one, other in combinations(Canvas(layout).boxes.values(), 2):
        away = one.centre - other.centre
        assert abs(away.real) > (one.width + other.width) / 2 or abs(away.imag) > one.height
    texts = {text.text for text in ElementTree.fromstring(draw_svg(layout)).iter(f"{SVG}text")}
    assert texts >= layout.station.keys()


def test_given_positions_are_kept_and_others_follow_the_flow():
    layout = load_layout(CONFIGS / "paint-shop.yaml")
    assert positions(layout) == {station.id: station.position for station in layout.stations}
    placed = positions(Layout(stations=tuple(Station(id=id_) for id_ in layout.station), links=layout.links))
    assert len(set(placed.values())) == len(placed)
    assert all(placed[source][0] < placed[target][0] for source, target in layout.link)


def test_routes_and_failures_are_shown():
    layout = load_layout(CONFIGS / "paint-shop.yaml")
    picture = ElementTree.fromstring(draw_svg(layout, {"mine": ["q1", "q9", "q10"]}, ["q10", "q6->q7"]))
    strokes = [path.get("stroke") for path in picture.iter(f"{SVG}path")]
    assert strokes.count("#e69f00") == 3  # Two moves and the legend.
    assert strokes.count("#c62828") == 1
    assert sum(box.get("stroke") == "#c62828" for box in picture.iter(f"{SVG}rect")) == 1


def test_text_stays_text():
    text = '<b>&"</b>'
    layout = Layout(name=text, stations=(Station(id=text, label="\x1b"),))
    picture = ElementTree.fromstring(draw_svg(layout, {text: [text]}))
    assert [each.text for each in picture.iter(f"{SVG}text")].count(text) == 3
