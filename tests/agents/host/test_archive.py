"""Archiving, the retention, and an id that is ordered again."""

from agents.host.host import Host
from agents.store.records import MemoryStore
from tests.agents.host.scene import TWO_LINES, ask, crash, restart, told
from tests.agents.rig import Rig

ORDER = {"id": "p1", "start": "in", "steps": ["out"]}


def size(store):
    return sum(len(body) for kind in store._records for body in store.load(kind).values())


def test_what_fell_due_while_the_host_was_stopped_is_archived_at_the_start():
    rig = Rig(TWO_LINES, MemoryStore(), archive_after=100)
    rig.order("p1")
    rig.run(20)
    crash(rig)
    rig.run(200)
    host = Host(rig.layout, rig.bus, clock=rig.clock, wall=rig.clock, store=rig.store, settings=rig.settings)
    rig.run(1)
    host.start()
    rig.run(2)
    assert (rig.status("p1"), list(rig.store.load("archive"))) == (None, ["p1"])


def test_the_reply_tells_an_earlier_product_from_a_repeated_request():
    rig = Rig(TWO_LINES, MemoryStore(), archive_after=100)
    plain = ask(rig, "submit", **ORDER)
    assert plain == {"request": "0", "ok": True, "cause": None}
    for wait in (20, 200):
        rig.run(wait)
        again = ask(rig, "submit", **ORDER)
        assert (again["ok"], again["earlier"]) == (True, True)
        assert again["note"] == "this is the earlier product p1, which was delivered; nothing was started"
        rig.send("orders/submit", reply_to="me", request="0", **ORDER)
        rig.run(0)
        assert rig.heard["replies/me"][-1] == plain
    assert told(rig, "p1").count(("in", "load")) == 1


def test_the_state_stops_growing_and_the_id_is_free_again():
    rig = Rig(TWO_LINES, MemoryStore(), archive_after=10, retention=200, beat=4)
    sizes = []
    for number in range(40):
        rig.order(f"p{number}")
        rig.run(20)
        sizes.append(size(rig.store))
    assert 10 <= len(rig.store.load("archive")) <= 13
    assert max(sizes[25:]) < 1.05 * max(sizes[:25])
    assert ask(rig, "submit", **ORDER | {"id": "p35"})["earlier"]
    assert "earlier" not in ask(rig, "submit", **ORDER)


def test_an_archive_from_before_the_retention_is_kept_for_all_of_it(caplog):
    rig = Rig(TWO_LINES, MemoryStore(), archive_after=10, retention=200)
    rig.order("p1")
    rig.run(30)
    crash(rig)
    rig.store.commit({("archive-index", ""): None, ("archived", "0"): None})
    rig.run(1000)
    restart(rig, rig.store)
    assert "1 products were archived before there was a retention" in caplog.text
    rig.run(190)
    assert list(rig.store.load("archive")) == ["p1"]
    rig.run(70)
    assert list(rig.store.load("archive")) == []
