"""`Simulation`: virtual time, step by step."""

import pytest

import branchline as bl
from branchline.examples import CONFIGS
from tests.agents.rig import layout_of

MILL = {"operations": {"cut": 60}}
SHOP = bl.Scenario(
    layout=layout_of("in a out", "in b out", stations={"a": MILL, "b": MILL | {"price": 2}}),
    products=[{"id": "p", "start": "in", "steps": ["cut", "out"], "count": 4, "every": 100}],
)


@pytest.mark.parametrize("keys", [{}, {"until": "25 min", "warm_up": 60, "dispatch": "shortest"}])
def test_looking_at_it_changes_nothing(keys):
    file = CONFIGS / "job-shop-shift.yaml"
    with bl.Simulation(file, seed=1, **keys) as sim:
        for time in range(0, 1800, 97):
            sim.run_until(time)
            assert sim.now == min(time, 1500 if keys else time) and sim.products
        assert sim.finish() == bl.simulate(file, seed=1, **keys)


def test_failures_and_orders_take_effect_at_once():
    with bl.Simulation(SHOP) as sim:
        sim.run_until("1.5 min")
        sim.fail("a"), sim.submit(id="rush", start="in", steps=["cut", "out"])
        assert (sim.now, sim.products["rush"].at, sim.products["p-1"].status) == (90, "in", "delivered")
        sim.run_until(95)
        assert sim.products["rush"].at == "b" and "p-2" not in sim.products
        sim.run_until(250)
        sim.repair("a")
        sim.run_until(1000)
        sim.submit(bl.WorkOrder(id="late", start="in", steps=["cut", "out"]))
        sim.submit(id="spare", start="in", steps=["cut", "out"])
        sim.apply(cancel="spare")
        report = sim.finish()
    assert report.ok and report.delivered == 6 and report.products[-1].status == "cancelled"
    assert sim.products["late"].finished == 1062
    assert [(each.name, each.start, each.end) for each in report.outages] == [("a", 90, 250)]


def test_mistakes_are_named_and_leave_the_run_whole():
    sim = bl.Simulation(SHOP)
    sim.run_until(10)
    for mistake, error, cause in (
        (lambda: sim.run_until(5), bl.InputError, "has passed"),
        (lambda: sim.run_until("soon"), bl.InputError, "not a duration"),
        (lambda: sim.fail("outt"), bl.InputError, "did you mean 'out'"),
        (lambda: sim.apply(kill="broker"), bl.InputError, "kill"),
        (lambda: sim.submit(id="x", start="in", steps=["cutt"]), bl.InputError, "did you mean 'cut'"),
        (lambda: sim.submit(id="p-4", start="in", steps=["out"]), bl.Rejected, "p-4"),
        (lambda: sim.submit(id="x", start="out", steps=["cut"]), bl.Rejected, "cut"),
        (lambda: bl.Simulation(SHOP, polcy="cost"), bl.InputError, "did you mean 'policy'"),
    ):
        with pytest.raises(error, match=cause):
            mistake()
    assert sim.finish() == bl.simulate(SHOP)
    with pytest.raises(bl.InputError, match="finished"):
        sim.fail("a")
