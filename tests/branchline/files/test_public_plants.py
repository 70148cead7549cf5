"""Plants that other people drew. Their licences keep them out of the repository."""

import random

import networkx as nx
import pytest

from branchline.importers import import_layout
from plant_sim.runs.virtual import run_virtual
from plant_sim.scenario import Scenario
from tests.paths import SHARED

PLANTS = SHARED / "plants"

pytestmark = pytest.mark.skipif(not PLANTS.is_dir(), reason="the public plant files are not here")


@pytest.mark.parametrize(
    ("name", "found", "stations", "links"),
    [
        ("Demo-01_model-0.0.2.xml", {"one-way paths": 68, "locations": 14, "blocks": 4}, 55, 68),
        ("Demo-01_model-7.0.0.xml", {"locations": 16, "unlinked locations": 1, "blocks": 2}, 59, 75),
        ("PlantModelV6.sample.xml", {"paths": 7, "two-way paths": 1, "locked paths": 1}, 15, 6),
        ("xxx.xml", {"paths": 110, "two-way paths": 55, "locations": 41, "parts": 18}, 103, 165),
        ("v1_10.10_station-three-nodes.json", {"edges": 6}, 6, 6),
        ("v1_10.12_parallel-edges.json", {"edges": 3}, 3, 2),
        ("v1_10.14_two-levels.json", {"edges": 5, "layouts": 2}, 4, 5),
        ("v2_02_bidirectional-edge.json", {"edges": 2}, 2, 2),
    ],
)
def test_counts(name, found, stations, links):
    result = import_layout(next(PLANTS.rglob(name)))
    assert found.items() <= (result.found | {"parts": result.parts}).items()
    assert (len(result.layout.stations), len(result.layout.links)) == (stations, links)


def traffic(imported, seed):
    """100 products between locations that reach each other, while 20 points fail for a while."""
    chance, graph = random.Random(seed), imported.layout.total
    loop = max(nx.strongly_connected_components(graph), key=len)
    places = [(name, points[0]) for name, points in imported.places.items() if points[0] in loop]
    products, events = [], []
    for number in range(100):
        (_, start), (goal, _) = chance.sample(places, 2)
        products.append({"id": f"p{number}", "start": start, "steps": [goal], "release": 10 * number})
    for point in chance.sample(sorted(loop), 20):
        at = chance.uniform(0, 1000)
        events += {"at": at, "fail": point}, {"at": at + chance.uniform(20, 200), "repair": point}
    return Scenario.model_validate({"layout": "imported", "products": products, "events": events})


@pytest.mark.parametrize("name", ["Demo-01_model-7.0.0.xml", "xxx.xml"])
def test_100_products_arrive_under_failures(name):
    imported = import_layout(PLANTS / "opentcs" / name)
    report = run_virtual(imported.layout, traffic(imported, 1), 1)
    assert [product.status for product in report.products] == ["delivered"] * 100
    assert report.ok and len(report.failed) == 20
