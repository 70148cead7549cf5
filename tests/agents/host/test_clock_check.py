"""The machine's clock is set between two runs."""

import pytest

from agents.host.host import Host
from agents.store.records import MemoryStore
from plant_sim.runs.virtual_time import SetClock
from tests.agents.host.scene import ask, crash, held
from tests.agents.rig import Rig, layout_of

WINDOW = {"in a": {"reset": ["glue"]}, "a out": {"guard": {"glue": {"min": 100, "max": 200}}}}
GLUED = layout_of("in a out", "a bin", links=WINDOW, clocks=["glue"], scrap="bin")


class Machine(Rig):
    offset, boot, booted = 10_000, "first", 0

    def start(self):
        clock = SetClock(self.clock, self.offset)
        self.host = Host(
            self.layout,
            self.bus,
            clock=clock,
            wall=clock,
            store=self.store,
            settings=self.settings,
            uptime=lambda: self.boot and (self.boot, self.clock.now() - self.booted),
        )
        self.host.start()
        self.run(1)


def stepped(layout, step, off=10, boot="first", **settings):
    rig = Machine(layout, MemoryStore(), **settings)
    rig.order("p1")
    rig.run(20)
    crash(rig)
    rig.run(off)
    rig.offset += step
    if boot != rig.boot:
        rig.boot, rig.booted = boot, rig.clock.now()
    rig.start()
    return rig


def glue_time(rig):
    moves = {station: time for time, station, command in rig.commands if command["action"] == "move"}
    return moves["a"] - moves["in"]


@pytest.mark.parametrize(
    ("step", "boot", "said", "least", "most"),
    [
        (3600, "first", "set forward by 3600 s", 100, 100.01),
        (90, "first", "set forward by 90 s", 100, 100.01),
        (-3600, "first", "set back by 3600 s", 100, 100.01),
        (-3600, None, "set back by", 100, 131),
        (3600, "second", "off for 36", 100, 131),
    ],
)
def test_a_timed_product_asks_and_then_keeps_its_guard(step, boot, said, least, most):
    rig = stepped(GLUED, step, boot=boot)
    rig.run(30)
    assert said in held(rig, "p1")
    ask(rig, "locate", id="p1", at="a")
    rig.run(150)
    assert rig.status("p1")["status"] == "delivered"
    assert least - 1e-6 <= glue_time(rig) <= most


def test_it_is_not_scrapped_while_nobody_answers():
    rig = stepped(GLUED, 3600)
    rig.run(500)
    assert held(rig, "p1")
    ask(rig, "cancel", id="p1")
    rig.run(5)
    assert (rig.status("p1")["status"], rig.status("p1")["path"]) == ("cancelled", ["in", "a"])


@pytest.mark.parametrize(
    ("off", "boot", "end"), [(10, "first", "out"), (10, "second", "out"), (900, "first", "bin")]
)
def test_time_that_has_really_passed_counts_and_nobody_is_asked(off, boot, end):
    rig = stepped(GLUED, 0, off, boot)
    rig.run(150)
    assert (rig.status("p1")["path"][-1], "held" in rig.events("products/p1")) == (end, False)


@pytest.mark.parametrize("step", [-3600, 3600])
def test_a_product_without_clocks_goes_on_and_is_archived_in_time(step):
    rig = stepped(layout_of("in a out", stations={"a": {"duration": 50}}), step, archive_after=100)
    rig.run(50)
    assert rig.events("products/p1") == ["accepted", "delivered"]
    crash(rig)
    rig.offset += step
    rig.start()
    rig.run(50)
    assert rig.status("p1")["status"] == "delivered"
    rig.run(50)
    assert rig.status("p1") is None
