"""Writes a release's samples with that release's own code: `pytest tests/promises/freeze.py`.

It fills in what the folder releases/<version> lacks, and never overwrites anything.
"""

import json
import os
import signal
import sqlite3
import zipfile
from contextlib import closing
from importlib.metadata import version

import pytest

from tests.promises.contents import READERS
from tests.promises.outside import FIVE_YEARS, RELEASES, json_from, until
from tests.promises.surface import surface
from tests.promises.works import Works

RELEASE = RELEASES / version("branchline")


def new(name):
    if (RELEASE / name).exists():
        pytest.skip(f"{name} is frozen")
    return RELEASE / name


def write(path, table):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def test_recording():
    json_from("simulate", RELEASE / "scenario.yaml", "--record", new("recording.jsonl"), "--json")


def test_contents(embedded):
    path = new("contents.json")
    write(path, {read.__name__: read(RELEASE, embedded) for read in READERS})


def test_surface(request):
    path, kept, seen = new("surface.json"), {}, []
    # What is reached in many long ways is listed for the shortest only.
    for place, entry in sorted(surface(RELEASE, request).items(), key=lambda each: each[0].count(">")):
        mark = place.split()[0].replace("fixture", "python"), place.split()[-1], entry
        if place.count(">") < 2 or mark not in seen:
            kept[place] = entry
        seen.append(mark)
    write(path, dict(sorted(kept.items())))


@pytest.mark.parametrize("count", [1, 2])
def test_state(count, embedded, tmp_path):
    path = new(f"state-{count}.zip")
    with Works.on(RELEASE, embedded) as works:
        with works.hosts(tmp_path, count, "--origin", FIVE_YEARS, "--archive-after", 0) as hosts:
            make_history(works)
            for host in hosts:
                host.terminate()
                host.wait()
        works.latest.clear()
        with works.hosts(tmp_path, count, "--origin", FIVE_YEARS) as hosts:
            open_commands = fill_plant(works)
            crash_with_a_parcel_unsent(works, hosts, embedded, tmp_path)
    scene = {
        "floor": works.floor,
        "open": open_commands,
        "products": {body["id"]: body for topic, body in works.latest.items() if is_status(topic, body)},
        "health": {body["station"]: body for topic, body in works.latest.items() if topic.endswith("health")},
    }
    files = {str(file.relative_to(tmp_path)): file.read_bytes() for file in sorted(tmp_path.glob("*/*"))}
    wanted = "archive,booking,history,parcel,port handshake,product,slot,slot-request,way-request"
    assert kinds_of_record(tmp_path) >= set(wanted.split(","))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    write(path.with_suffix(".json"), scene)


def is_status(topic, body):
    return body and topic.startswith("products/") and topic.endswith("/status")


def order(works, id, *steps, start="store", waits=None, **fields):
    assert works.request("orders/submit", id=id, start=start, steps=steps, **fields)["ok"]
    if waits:
        works.expect_waiting(id, waits)


def make_history(works):
    for state in ("down", "up", "down", "up"):
        works.report("oven", state)
        works.expect("stations/oven/health", state=state)
    order(works, "archived", "bake", "dock")
    works.wait(lambda: works.latest.get("products/archived/status") == {})
    assert works.request("stations/booth/maintenance", active=True, reason="new nozzle")["ok"]


def fill_plant(works):
    """Returns the commands that are left open, and that the controller must therefore repeat."""

    def held(id, *steps, at, action, mishap):
        works.mishaps[at, action, id] = mishap
        order(works, id, *steps)

        def heard():
            return [[s, c] for s, c in works.heard if (s, c["action"], c["product"]) == (at, action, id)]

        works.wait(heard)
        return heard()[0]

    order(works, "delivered", "trim", "dock")
    works.expect("products/delivered/status", status="delivered")
    open_commands = [
        held("gear-1", "cut", "dock", at="mill", action="process", mishap="unanswered"),
        held("eastbound", "yard", at="track-1", action="move", mishap="unanswered"),
        held("crate", "store", at="store", action="load", mishap="unheard"),
    ]
    order(works, "gear-2", "cut", "dock", waits="traffic", policy="cost", beta=2)
    works.expect("products/gear-2/status", at="loop-1")
    order(works, "gear-3", "cut", "dock", waits="traffic", priority=5)
    order(works, "westbound", "store", start="yard", waits="traffic")
    held("loaf-1", "bake", "dock", at="oven", action="move", mishap="unanswered")
    order(works, "loaf-2", "bake", "dock", waits="slot")
    works.mishaps["press", "process", "101"] = "unanswered"
    order(works, "101", "stamp", "dock")
    works.wait(lambda: "101" in works.floor["operations"])
    order(works, "102", "stamp", "dock", waits="slot")
    works.mishaps["saw", "process", "in-doubt"] = "unknown"
    order(works, "in-doubt", "trim", "dock", waits="operator")
    order(works, "door", "paint", "dock", waits="repair")
    return open_commands


def crash_with_a_parcel_unsent(works, hosts, broker, folder):
    """The oven's agent stores the end of a move, and its word to the product never gets through."""

    def commits():
        return [file.read_text() for file in sorted(folder.glob("*/commits"))]

    def tell_hosts(number):
        for host in hosts:
            host.send_signal(number)

    def quiet():
        before = commits()
        for n in range(len(hosts)):
            works.expect(f"hosts/{n}/presence", beat=works.latest[f"hosts/{n}/presence"]["beat"] + 2)
        return commits() == before

    until(quiet)
    tell_hosts(signal.SIGSTOP)
    move, before = works.floor["commands"]["oven"][-1], commits()
    works.publish("equipment/oven/result", id=move["id"], outcome="done")
    works.expect("equipment/oven/result", id=move["id"])
    works.publish("flush", done=True)
    works.expect("flush", done=True)
    os.kill(broker.pid, signal.SIGSTOP)
    tell_hosts(signal.SIGCONT)
    until(lambda: commits() != before)
    for host in hosts:
        host.kill()
        host.wait()
    os.kill(broker.pid, signal.SIGCONT)


def kinds_of_record(folder):
    kinds = set()
    for file in folder.glob("*/state.db"):
        with closing(sqlite3.connect(file)) as database:
            kinds.update(kind for (kind,) in database.execute("SELECT kind FROM records"))
    return kinds
