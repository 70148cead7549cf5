"""The quick way of virtual time gives the report of the full way, visit for visit."""

import pytest

from branchline import load_scenario
from branchline.examples import CONFIGS
from bus.messages import Payload
from plant_sim.runs.virtual import run_virtual
from plant_sim.scenario import Event
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import (
    crowded,
    crowded_with_process,
    crowded_with_rules,
    job_shop,
    ladder,
    looking_ahead,
    scenario_of,
)

LINE = layout_of("a b c d", stations={name: {"duration": 1} for name in "abcd"})


def lot(count, **fields):
    return scenario_of([{"id": "p", "start": "a", "steps": ["d"], "count": count}], **fields)


def both_ways(layout, scenario, seed=0):
    quick, full = (run_virtual(layout, scenario, seed, quick=quick) for quick in (True, False))
    assert quick.visits == full.visits
    assert quick.visits
    assert quick == full
    return quick


def test_on_a_line_with_more_orders_than_are_sent_at_once():
    assert both_ways(LINE, lot(210)).delivered == 210


@pytest.mark.parametrize("seed", [1, 3, 4, 5])
@pytest.mark.parametrize("plant", [crowded, crowded_with_rules, crowded_with_process])
def test_in_zones_that_fail_at_random(plant, seed):
    both_ways(*plant(seed), seed)


@pytest.mark.parametrize("name", ["curing-outage", "scenario-2"])
def test_with_clocks_and_outages(name):
    scenario, layout = load_scenario(CONFIGS / f"{name}.yaml")
    both_ways(layout, scenario)


def test_on_the_pallet_loop():
    scenario, layout = load_scenario(CONFIGS / "pallet-loop-shift.yaml")
    events = (Event(at=0, reject="test"),)
    report = both_ways(layout, scenario.model_copy(update={"until": 2400, "events": events}))
    assert any(visit.setup_started or visit.operations == ("finish",) for visit in report.visits)


@pytest.mark.parametrize(
    "plant", [crowded(3), ladder(2, count=30), job_shop(0, jobs=6, machines=3, mtbf=200, mttr=10, setup=3)]
)
def test_with_forecasts(plant):
    both_ways(*looking_ahead(*plant), 1)


def test_with_operators_and_failed_commands():
    events = [
        {"at": 1, "fail_move": "b"},
        {"at": 2, "cancel": "p-2"},
        {"at": 3, "maintain": "c"},
        {"at": 6, "reinstate": "c"},
        {"at": 9, "fail": "c->d"},
    ]
    assert {each.status for each in both_ways(LINE, lot(8, events=events)).products} >= {
        "cancelled",
        "blocked",
    }


@pytest.mark.parametrize("until", [3, 7.5])
def test_when_it_is_stopped_with_work_left(until):
    assert both_ways(LINE, lot(10, until=until)).stopped


def test_a_listener_hears_the_same():
    def heard(quick):
        messages = []
        run_virtual(*crowded(1), 1, messages.append, quick=quick)
        return [each for each in messages if "/products/" in each.topic or "/stations/" in each.topic]

    assert heard(True) == heard(False) != []


def test_a_move_encodes_nothing(monkeypatch):
    def decoded(layout, last):
        kinds, decode = [], Payload.decode.__func__
        with monkeypatch.context() as patch:
            patch.setattr(
                Payload, "decode", classmethod(lambda cls, data: kinds.append(cls) or decode(cls, data))
            )
            run_virtual(layout, scenario_of([{"id": "p", "start": "a", "steps": [last], "count": 5}]))
        return len(kinds)

    assert decoded(LINE, "d") == decoded(LINE, "b") > 0
