"""The simulated floor and the ledger judge the same scripts alike."""

import re

import pytest

from bus.messages import Command, Result
from plant_sim.faults.ledger import Ledger
from plant_sim.floor import Floor
from plant_sim.runs.virtual import run_virtual
from pta_mpc.model.order import WorkOrder
from tests.agents.rig import layout_of
from tests.plant_sim.runs.plants import scenario_of


def plant(*chains, stations=None, **top):
    instant = {
        id: {"duration": 0, **(stations or {}).get(id, {})} for chain in chains for id in chain.split()
    }
    return layout_of(*chains, stations=instant, **top)


class OnTheFloor:
    def __init__(self, layout, orders):
        self.floor = Floor(layout, orders)
        self.rules, self.cancel = self.floor.rules, self.floor.cancel

    def begin(self, station, command):
        return self.floor.objection(station, command, False) or self.floor.begin(station, command)

    def end(self, station, command, done):
        self.floor.end(station, command, done)


class InTheLedger:
    def __init__(self, layout, orders):
        self.objections = []
        self.ledger = Ledger(layout, self.objections.append)
        self.ledger.expect(orders)
        self.rules = self.ledger.rules

    def cancel(self, product):
        self.ledger.items[product].cancelled = True

    def begin(self, station, command):
        self.ledger.commanded(station, command)
        return self.objections and self.objections[0]

    def end(self, station, command, done):
        self.ledger.answered(station, Result(id=command.id, outcome="done" if done else "failed"))


def play(judge, layout, script, **orders):
    """`p a b` loads p at a, or finds it there, and moves it to b; `.` unloads, `~` processes.

    A last `…` leaves the command open until `p done` or `p fails`. Only the last line may be objected to.
    """
    ways = {"p": "in out", "q": "in out", "r": "in out"} | orders
    judge = judge(
        layout, [WorkOrder(id=id, start=w.split()[0], steps=w.split()[1:]) for id, w in ways.items()]
    )
    loaded, open, number = set(), {}, 0
    lines = script.split("; ")
    for index, line in enumerate(lines, 1):
        product, here, *rest = line.removesuffix("…").split()
        if here in ("done", "fails"):
            judge.end(*open.pop(product), here == "done")
        elif here == "cancelled":
            judge.cancel(product)
        elif here in ("down", "up"):
            judge.rules.disturb(product, here == "down")
        else:
            steps = ([] if product in loaded else ["+"]) + rest
            loaded.add(product)
            for count, step in enumerate(steps, 1):
                action, number = {"+": "load", ".": "unload", "~": "process"}.get(step, "move"), number + 1
                command = Command(
                    id=number, action=action, product=product, to=step if action == "move" else None
                )
                if objection := judge.begin(here, command):
                    assert (index, count) == (len(lines), len(steps)), objection
                    return objection
                if line.endswith("…") and count == len(steps):
                    open[product] = here, command
                else:
                    judge.end(here, command, True)
                    here = command.to or here
    return None


def aisle(**keys):
    resources = [{"id": "aisle", "stations": ["a", "b", "c"], **keys}]
    return plant("in a b c out", "out c b a in", resources=resources)


ARM = plant("in a out", "in b out", resources=[{"id": "arm", "links": ["in->a", "in -> b"]}])
LANE = plant(
    "in out",
    "out in",
    resources=[{"id": "lane", "links": ["in->out", "out->in"], "shared": "same-direction"}],
)
BOTH = plant(
    "in a out", "in b out", resources=[{"id": "cell", "stations": ["a"], "links": ["in->a", "in->b"]}]
)
BELT = plant("in belt out", stations={"belt": {"capacity": 3, "queue": "fifo"}})
GATE = plant("in gate a out", "gate b out", "in a", "in b", stations={"gate": {"halt": False}})
MILL = plant(
    "in mill out", "in bin", stations={"mill": {"through": False}, "bin": {"through": False}}, scrap="bin"
)
TWO = plant("in out", max_products=2)
BACK = {"q": "out in"}


@pytest.mark.parametrize("judge", [OnTheFloor, InTheLedger])
@pytest.mark.parametrize(
    ("layout", "script", "orders", "objection"),
    [
        (ARM, "p in a…; q in b", {}, "arm is held by p"),
        (ARM, "p in a; q in b", {}, None),
        (ARM, "p in a…; p fails; q in b", {}, None),
        (BOTH, "p in a; q in b", {}, "cell is held by p"),
        (BOTH, "p in b; q in a", {}, None),
        (aisle(), "p in a b; q in a", {}, "aisle is held by p"),
        (aisle(), "p in a b c out…; q in a", {}, "aisle is held by p"),
        (aisle(), "p in a b c out; q in a", {}, None),
        (aisle(), "p in a b c out…; p fails; q in a", {}, "aisle is held by p"),
        (aisle(), "p in a b c…; p fails; q in a", {}, "aisle is held by p"),
        (aisle(), "p in a…; p fails; q in a", {}, None),
        (aisle(), "p in a; q c", {"q": "c out"}, "aisle is held by p"),
        (aisle(), "p c .…; q in a", {"p": "c c"}, "aisle is held by p"),
        (aisle(), "p c .; q in a", {"p": "c c"}, None),
        (aisle(capacity=2), "p in a b c; q in a b; r in a", {}, "held by p, q"),
        (aisle(shared="same-direction"), "p in a b c; q in a b; r in a", {}, None),
        (aisle(shared="same-direction"), "p in a; q out c", BACK, "from another direction"),
        (aisle(shared="same-direction"), "p in a b c out; q out c", BACK, None),
        (aisle(shared="same-direction", capacity=2), "p in a; q out c", BACK, None),
        (LANE, "p in out…; r in out", {}, None),
        (LANE, "p in out…; q out in", BACK, "from another direction"),
        (BELT, "p in belt; q in belt out", {}, "overtaking: p"),
        (BELT, "p in belt out…; q in belt out", {}, "overtaking: p"),
        (BELT, "p in belt; q in belt; p belt out; q belt out", {}, None),
        (BELT, "p in belt; q in belt; p belt out…; p fails; q belt out", {}, "overtaking: p"),
        (BELT, "p in belt…; q in belt; p done; p belt out", {}, "overtaking: q"),
        (BELT, "p in belt; q in belt .", {"q": "in belt"}, "overtaking: p"),
        (BELT, "p in belt; q in belt; q cancelled; q belt .", {"q": "in belt"}, None),
        (BELT, "p in belt; q in belt; p cancelled; p belt .; q belt out", {}, None),
        (GATE, "q in a; r in b; p in gate", {}, "no station after it has room"),
        (GATE, "q in a; r in b; p in gate .", {"p": "in gate"}, None),
        (GATE, "q in a; p in gate b", {}, None),
        (GATE, "q in a; p in gate; q a out; p gate a", {}, "has halted at gate"),
        (GATE, "q in a; p in gate ~…; q a out; p done; p gate a", {}, None),
        (GATE, "p in gate ~…; q in a; p done; q a out; p gate a", {}, "has halted at gate"),
        (GATE, "q in a; p in gate; b down; q a out; p gate a", {}, None),
        (GATE, "b down; b up; q in a; p in gate; q a out; p gate a", {}, "has halted at gate"),
        (MILL, "p in mill", {}, "only for a step"),
        (MILL, "p in mill", {"p": "in out mill"}, "only for a step"),
        (MILL, "p in mill out; q mill out; r in bin", {"p": "in mill out", "q": "mill out"}, None),
        (TWO, "p in…; q in; r in", {}, "max_products of 2"),
        (TWO, "p in out .…; q in; r in", {}, "max_products of 2"),
        (TWO, "p in out .; q in; r in", {}, None),
        (TWO, "p in…; p fails; q in; r in", {}, None),
    ],
)
def test_a_breach_is_named_and_all_else_passes(judge, layout, script, orders, objection):
    found = play(judge, layout, script, **orders)
    assert re.search(objection, found or "") if objection else found is None


def test_a_product_that_is_moved_by_hand_takes_its_resources_and_its_place_in_the_queue_along():
    resources = [{"id": "arm", "links": ["in->a"]}, {"id": "cell", "stations": ["belt"], "capacity": 2}]
    layout = plant("in a belt out", stations={"belt": {"capacity": 3, "queue": "fifo"}}, resources=resources)
    floor = Floor(layout, [])
    floor.relocate("q", "belt")
    floor.relocate("p", "in")
    floor.begin("in", Command(id=1, action="move", product="p", to="a"))
    floor.relocate("p", "belt")
    leave = Command(id=2, action="move", product="p", to="out")
    assert floor.rules.entries == {"arm": {}, "cell": {"q": "belt", "p": "belt"}}
    assert "overtaking: q" in floor.objection("belt", leave, False)
    floor.relocate("q", None)
    assert floor.objection("belt", leave, False) is None
    assert {name: held for name, held in floor.holders.items() if held} == {"belt": {"p"}}


def test_the_equipment_hears_of_a_cancellation_and_lets_the_product_out_of_the_queue():
    layout = plant("in belt out", stations={"belt": {"capacity": 2, "queue": "fifo", "duration": 10}})
    products = [
        {"id": "p", "start": "belt", "steps": ["out"]},
        {"id": "q", "start": "belt", "steps": ["belt"], "release": 1},
    ]
    events = [{"at": 3, "cancel": "q"}, {"at": 5, "fail": "out"}]
    report = run_virtual(layout, scenario_of(products, events=events))
    assert ([each.status for each in report.products], report.objections) == (["blocked", "cancelled"], [])
