"""What an operator's word and a restart do to verdicts, batches and carriers."""

import pytest

from agents.store.records import MemoryStore
from tests.agents.host.scene import restart
from tests.agents.rig import Rig, layout_of

INSPECT = {"do": "inspect", "verdicts": {"reject": ["mend", "inspect"]}}
LINE = layout_of(
    "in test out",
    "test mend test",
    stations={"test": {"operations": ["inspect"]}, "mend": {"operations": ["mend"]}},
)


def judged(verdict, store=None):
    rig = Rig(LINE, store)
    rig.outcome = lambda station, command: (
        None if station == "test" and command["action"] == "process" else "done"
    )
    rig.order("p", steps=[INSPECT, "out"])
    rig.run(5)
    rig.outcome = lambda station, command: "done"
    rig.send("equipment/test/result", id=rig.commands[-1][2]["id"], outcome="done", verdict=verdict)
    return rig


@pytest.mark.parametrize(
    ("word", "path"), [({"verdict": "reject"}, "in test mend test out"), ({"processed": True}, "in test out")]
)
def test_an_operator_settles_an_unknown_verdict(word, path):
    rig = judged("smudged")
    rig.run(10)
    rig.send("orders/locate", id="p", at="test", verdict="dented")
    rig.run(10)
    assert "unknown verdict 'dented'" in rig.heard["orders/rejected"][-1]["cause"]
    assert (rig.status("p")["waiting"]["kind"], rig.status("p")["at"]) == ("operator", "test")
    rig.send("orders/locate", id="p", at="test", **word)
    rig.run()
    assert (rig.status("p")["status"], rig.status("p")["path"]) == ("delivered", path.split())


def test_rework_outlives_a_restart():
    rig = judged(" Reject", MemoryStore())
    rig.run(0.5)
    restart(rig, rig.store)
    rig.run()
    assert (rig.status("p")["status"], rig.status("p")["path"]) == (
        "delivered",
        ["in", "test", "mend", "test", "out"],
    )


def test_an_open_batch_and_a_carrier_outlive_a_restart():
    oven = {"capacity": 3, "operations": ["bake"], "batch": {"wait": 60}}
    rig = Rig(layout_of("in oven out", stations={"oven": oven}), MemoryStore())
    for id, carrier in (("p", "red"), ("q", "blue"), ("r", "red")):
        rig.order(id, steps=["bake", "out"], carrier=carrier)
    rig.run(20)
    assert [rig.status(id)["waiting"]["kind"] for id in "pqr"] == ["batch", "batch", "carrier"]
    restart(rig, rig.store)
    rig.run()
    bakes = {
        each["product"]: (time, each["batch"]) for time, _, each in rig.commands if each.get("operations")
    }
    assert bakes["p"] == bakes["q"] == (pytest.approx(62, abs=0.1), 2)
    assert bakes["r"][1] == 1
