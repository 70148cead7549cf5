from random import Random

from agents.traffic.congestion import Congestion
from plant_sim.runs.virtual import run_virtual
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import scenario_of


def test_expected_waits_do_not_feed_on_each_other_round_a_full_loop(monkeypatch):
    names, chance = [f"r{number}" for number in range(40)], Random(1)
    layout = layout_of(" ".join(["in", *names, "out"]), "r39 r0", "r5 by r7")
    orders = [{"id": f"p{n}", "start": "in", "steps": [*chance.sample(names, 2), "out"]} for n in range(50)]
    waits, entry = [], Congestion.entry

    def noted(congestion, product, source, target, time, queued):
        waits.append((start := entry(congestion, product, source, target, time, queued)) - time)
        return start

    monkeypatch.setattr(Congestion, "entry", noted)
    report = run_virtual(layout, scenario_of(orders, variation=0.3))
    assert report.delivered == 50 and 0 < max(waits) < 2 * report.duration
