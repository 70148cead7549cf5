"""When a station that is out of use is expected back."""

import pytest

from agents.store.records import MemoryStore
from branchline import Scenario
from plant_sim.runs.virtual import run_virtual
from tests.agents.host.scene import restart
from tests.agents.rig import Rig, layout_of
from tests.plant_sim.runs.plants import scenario_of


def rig_of(**station):
    resources = [{"id": "arm", "stations": ["b"]}]
    return Rig(layout_of("in a b out", stations={"a": station}, resources=resources), MemoryStore())


def expected(rig, station="a"):
    rig.run(0)
    return rig.host.view.back_in(station, rig.clock.now())


def test_the_equipments_word_counts_down_and_then_runs_late():
    rig = rig_of(mttr=500)
    rig.report("a", "down", back_in="1 min")
    assert expected(rig) == 60
    assert rig.heard["stations/a/health"][-1]["back_at"] == rig.clock.now() + 60
    rig.run(50)
    assert expected(rig) == 10
    rig.run(110)
    assert expected(rig) == 200
    rig.report("a", "up", back_in=5)
    assert expected(rig) is None
    assert rig.heard["stations/a/health"][-1]["back_at"] is None


def test_without_it_the_mttr_counts_until_that_is_well_past():
    rig = rig_of(mttr=30)
    rig.report("a", "down")
    rig.report("b", "down")
    assert (expected(rig), expected(rig, "b")) == (30, None)
    rig.run(40)
    assert expected(rig) == 30
    rig.run(90)
    assert expected(rig) == 200
    rig.report("a", "offline")
    assert expected(rig) is None


def test_a_countdown_a_repeat_and_a_restart_are_no_news():
    rig = rig_of()
    rig.report("a", "down", back_in=100)
    rig.run(10)
    version = rig.host.view.version
    rig.report("a", "down", back_in=90.4)
    rig.run(10)
    rig.report("a", "down", back_in=90.4, reason="still")
    assert (expected(rig), rig.host.view.version) == (80, version)
    back_at = rig.clock.now() + 80
    restart(rig, rig.store)
    assert expected(rig) == back_at - rig.clock.now()
    rig.report("a", "down", back_in=600)
    assert expected(rig) == 600


@pytest.mark.parametrize("faulty", [0, -5, "soon", "", [1], 1e300, float("nan")])
def test_a_faulty_estimate_does_not_hide_the_failure(faulty):
    rig = rig_of()
    rig.report("a", "down", back_in=faulty, reason="jam")
    assert expected(rig) is None
    assert rig.heard["stations/a/health"][-1]["reason"] == "jam"


def test_maintenance_is_not_judged_by_the_mttr_and_does_not_end_by_itself():
    rig = rig_of(mttr=30)
    rig.send("stations/a/maintenance", active=True)
    assert expected(rig) is None
    rig.send("stations/a/maintenance", active=True, back_in=40)
    assert expected(rig) == 40
    rig.report("a", "down", back_in=70)
    assert expected(rig) == 70
    rig.report("a", "up")
    rig.run(500)
    assert rig.host.view.state("a") == "down"


def test_a_station_is_back_with_its_resource():
    rig = rig_of()
    rig.report("arm", "down", back_in=45)
    assert expected(rig, "b") == 45


@pytest.mark.parametrize("action", ["fail", "maintain"])
def test_a_scenario_can_tell_it(action):
    heard = []
    lot = [{"id": "p", "start": "in", "steps": ["out"]}]
    scenario = scenario_of(lot, events=[{"at": 0.5, action: "a", "back_in": 20}])
    run_virtual(layout_of("in a out"), scenario, listener=heard.append)
    assert any(each.topic.endswith("a/health") and b'"back_at":20.5' in each.payload for each in heard)
    with pytest.raises(ValueError, match="goes with `fail` or `maintain`"):
        Scenario(layout="", events=[{"at": 1, "repair": "a", "back_in": 20}])
