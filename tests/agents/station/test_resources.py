"""While a resource is out, so is all that it serves, on whichever host that runs."""

import pytest

from agents.host.host import Host
from agents.settings import Settings
from agents.store.records import MemoryStore
from plant_sim.runs.virtual import run_virtual
from tests.agents.host.scene import crash, restart
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import scenario_of

LAYOUT = layout_of(
    "in a b out",
    "in c out",
    "in d out",
    stations={
        "in": {"shard": 1},
        "a": {"shard": 0},
        "b": {"shard": 1, "duration": 20},
        "c": {"price": 5, "shard": 1},
        "d": {"price": 9, "shard": 1},
        "out": {"shard": 1},
    },
    resources=[{"id": "cell", "stations": ["a", "b"], "links": ["in->c"]}],
)


@pytest.fixture(params=[1, 2], ids=["one host", "two hosts"])
def rig(request):
    rig = Rig(LAYOUT, MemoryStore(), shards=request.param, simulated=True)
    if request.param == 2:
        settings = Settings(shard=1, shards=2, simulated=True)
        Host(LAYOUT, rig.bus, clock=rig.clock, wall=rig.clock, settings=settings).start()
    rig.run(10)
    return rig


def health(rig, name):
    return rig.heard[f"stations/{name}/health"][-1]


def way_of(rig, product):
    rig.order(product)
    rig.run(60)
    return " ".join(rig.status(product)["path"])


def test_it_is_up_without_a_report_and_takes_all_that_it_serves_down_with_it(rig):
    assert (health(rig, "cell")["state"], way_of(rig, "p1"), rig.events("stations/b")) == (
        "up",
        "in a b out",
        [],
    )
    rig.report("cell", "down", reason="crash")
    rig.run(1)
    assert (health(rig, "b")["reason"], health(rig, "in")["links_down"]) == (
        "the resource cell is down",
        ["c"],
    )
    assert way_of(rig, "p2") == "in d out"
    rig.report("a", "down")
    rig.report("cell", "up")
    rig.run(1)
    assert way_of(rig, "p3") == "in c out"
    assert [health(rig, name)["failures"] for name in ("cell", "a", "b")] == [1, 1, 0]
    assert rig.events("stations/b") == rig.events("stations/cell") == ["failure", "repair"]


def test_maintenance_lets_a_product_finish_and_outlasts_a_restart(rig):
    rig.order("p1")
    rig.run(5)
    rig.send("stations/cell/maintenance", active=True, reply_to="me", request="1")
    rig.run(30)
    assert [reply["ok"] for reply in rig.heard["replies/me"]] == [True]
    assert (rig.status("p1")["status"], health(rig, "b")["maintenance"]) == ("delivered", True)
    restart(rig, rig.store)
    rig.run(20)
    assert way_of(rig, "p2") == "in d out"
    assert rig.events("stations/b") == ["failure"]
    rig.send("stations/cell/maintenance", active=False)
    rig.run(1)
    assert way_of(rig, "p3") == "in a b out"


def test_a_failure_is_not_forgotten_with_the_retained_status(rig):
    rig.send("equipment/cell/status", state="down")
    rig.run(1)
    restart(rig, rig.store)
    rig.run(20)
    assert (health(rig, "cell")["state"], way_of(rig, "p1")) == ("offline", "in d out")


def test_it_is_out_while_the_host_that_keeps_its_health_is_silent(rig):
    crash(rig)
    rig.run(20)
    assert health(rig, "b")["state"] == ("down" if rig.settings.shards == 2 else "up")


@pytest.mark.parametrize(("out", "back", "finished"), [("fail", "repair", 53), ("maintain", "reinstate", 23)])
def test_in_a_scenario_a_failure_pauses_the_work_and_maintenance_does_not(out, back, finished):
    products = [
        {"id": id, "start": "in", "steps": ["out"], "release": at} for id, at in (("p", 0), ("q", 10))
    ]
    report = run_virtual(
        LAYOUT, scenario_of(products, events=[{"at": 5, out: "cell"}, {"at": 35, back: "cell"}])
    )
    p, q = report.products
    assert (report.ok, p.finished, q.path) == (True, finished, ["in", "d", "out"])
    assert report.stations["a"].down == pytest.approx(min(30, finished - 5) / finished)


def test_a_move_fails_when_its_resource_does():
    layout = layout_of(
        "in out", links={"in out": {"duration": 4}}, resources=[{"id": "arm", "links": ["in->out"]}]
    )
    events = [{"at": 2, "fail": "arm"}, {"at": 20, "repair": "arm"}]
    report = run_virtual(layout, scenario_of([{"id": "p", "start": "in", "steps": ["out"]}], events=events))
    assert ([visit.left for visit in report.visits], report.failed) == ([20, 25], ["arm"])


@pytest.mark.parametrize("found", [{"at": "in"}, {"at": "out"}, {"removed": True}])
def test_a_robot_is_free_again_once_the_product_that_was_lost_on_its_link_is_located(found):
    rig = Rig(layout_of("in out", resources=[{"id": "arm", "links": ["in->out"]}]))
    rig.outcome = lambda station, command: None if command["action"] == "move" else "done"
    rig.order("lost")
    rig.run(5)
    rig.host.stop()
    rig.start()
    rig.run(10)
    rig.outcome = lambda station, command: "done"
    rig.inside[found.get("at")].add("lost")
    rig.send("orders/locate", id="lost", **found)
    rig.order("next")
    rig.run()
    assert rig.status("next")["status"] == "delivered"
