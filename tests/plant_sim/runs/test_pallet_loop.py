"""The example of a whole process: pallets, a robot, set-ups, an oven and rework."""

from collections import Counter
from itertools import pairwise
from statistics import fmean

from branchline import Scenario, load_scenario, simulate
from branchline.examples import CONFIGS

SHIFT, LAYOUT = load_scenario(CONFIGS / "pallet-loop-shift.yaml")
MILLS = ("mill-1", "mill-2")


def changed(lot, **fields):
    lots = [each | lot for each in SHIFT.model_dump(exclude_unset=True)["products"]]
    return Scenario.model_validate(SHIFT.model_dump(exclude_unset=True) | {"products": lots} | fields), LAYOUT


def test_the_shift_keeps_up_with_its_orders():
    report = simulate((SHIFT, LAYOUT))
    assert report.ok and {product.status for product in report.products} == {"delivered", "scrapped"}
    assert report.throughput * 3600 > 29 and report.lead_time < 20 * 60
    assert report.bottleneck in MILLS and set(report.types) == {"pump", "valve"}
    batches = Counter(visit.started for visit in report.visits if visit.station == "oven")
    assert max(batches.values()) == 4 and fmean(batches.values()) > 2.5
    assert any(
        product.status == "delivered" and product.path.count("test") == 2 for product in report.products
    )
    for lot in SHIFT.products:
        on_one_pallet = [product for product in report.products if product.id.startswith(f"{lot.id}-")]
        assert all(a.finished <= b.loaded for a, b in pairwise(on_one_pallet))


def test_a_flood_of_orders_keeps_the_mills_at_work():
    flood = changed({"every": 0, "release": 0}, random_failures=False, until="2 h")
    reports = [simulate(flood, seed=seed) for seed in (1, 2, 3)]
    shares = [report.stations[mill] for report in reports for mill in MILLS]
    assert max(each.blocked for each in shares) < 0.03
    assert fmean(each.working for each in shares) > 0.78


def test_on_mosquitto(mosquitto):
    rejects = [{"at": 0, "reject": "test"}]
    short = changed({"count": 1, "release": 0}, events=rejects, warm_up=0, random_failures=False)
    report = simulate(short, broker=mosquitto.url, speed=400)
    assert (report.ok, report.delivered + report.flow.scrapped) == (True, 12)
    assert any(product.path.count("test") >= 2 for product in report.products)
    assert max(Counter(round(v.ended / 60) for v in report.visits if v.station == "oven").values()) > 1
