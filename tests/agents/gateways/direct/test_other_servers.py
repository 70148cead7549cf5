"""The drivers against node-opcua and libmodbus, which share no code with them and behave as some PLCs do."""

import asyncio
import json
import subprocess
import sys
from contextlib import asynccontextmanager

import pytest
from click.testing import CliRunner

from agents.gateways.direct import modbus, modbus_line, opcua, opcua_subscription
from agents.gateways.direct.addresses import Register
from branchline.cli import cli
from plant_sim.faults.plcs import Program
from pta_mpc.model.layout import Layout
from tests.agents.gateways.direct.controller import LAYOUT, controlling, driving
from tests.agents.gateways.direct.remote import STEADY, Server, require
from tests.bus.ears import until

ANSWERS = ("Ack", "Done", "Failed", "Verdict")
PROCESS, MOVE = 2, 3


def running(kind):
    require(kind)
    with Server(kind, LAYOUT.station) as server:
        yield server


@pytest.fixture(scope="module")
def _node_opcua():
    yield from running("node-opcua")


@pytest.fixture
def ua(_node_opcua, monkeypatch):
    """One server serves all tests, as it takes seconds to start."""
    monkeypatch.setattr(opcua, "READ_ALL_EVERY", 0.2)
    monkeypatch.setattr(opcua_subscription, "MARGIN", 0.2)
    limits = dict.fromkeys(("maxNodesPerRead", "maxNodesPerWrite", "maxMonitoredItemsPerCall"), 0)
    _node_opcua.set(dict.fromkeys(LAYOUT.station, STEADY))
    _node_opcua.tell(
        load="urn:plant", sampling=10, publishing=50, limits=limits, refuse=None, most_subscriptions=9
    )
    _node_opcua.taken()
    return _node_opcua


@pytest.fixture
def mb():
    yield from running("libmodbus")


@pytest.fixture(params=["ua", "mb"])
def server(request):
    return request.getfixturevalue(request.param)


@asynccontextmanager
async def plc(server, verdicts=(), checks_ids=False):
    """Run a PLC's program behind the server, and give its jobs, each of which ends at once."""
    jobs, verdicts = [], list(verdicts)
    programs = {name: Program(jobs.append, checks_ids) for name in server.stations}

    async def run():
        while True:
            for station, tag, value in server.taken():
                program = programs[station]
                program.tags[tag] = value
                program.scan()
                if program.busy:
                    inspects = verdicts and station == "a" and jobs[-1]["Action"] == PROCESS
                    program.end_job(True, verdicts.pop(0) if inspects else 1)
                server.set({station: {tag: program.tags[tag] for tag in ANSWERS}})
            await asyncio.sleep(0.005)

    task = asyncio.create_task(run())
    try:
        yield jobs
    finally:
        task.cancel()


async def delivered(controller, id="p"):
    await until(lambda: controller.retained(f"products/{id}/status").get("status") == "delivered")
    return controller.retained(f"products/{id}/status")


def moves(jobs):
    return [job["To"] for job in jobs if job["Action"] == MOVE]


async def subscribed(ua, condition):
    """Return the one subscription that publishes, once it meets the condition."""
    found = []

    def met():
        found[:] = ua.tell()["subscriptions"]
        return len(found) == 1 and condition(found[0])

    await until(met)
    return found[0]


async def test_a_reject_is_not_taken_for_the_verdict_before_it(server):
    stations = [{"id": "in"}, {"id": "a", "operations": ["inspect"]}, {"id": "b"}, {"id": "out"}]
    links = [{"from": "in", "to": "a"}, {"from": "a", "to": "out"}]
    recipes = {"part": {"steps": [{"do": "inspect", "verdicts": {"reject": ["b"]}}, "out"]}}
    links += [{"from": "a", "to": "b"}, {"from": "b", "to": "out"}]
    layout = Layout.model_validate({"stations": stations, "links": links, "recipes": recipes})
    file = server.file()
    file["stations"]["a"]["commands"]["verdict"] = server.tag("a", "Verdict")
    if server.format == "opcua":
        server.tell(sampling=4000)
    async with plc(server, [1, 2]), controlling(file, layout) as controller:
        await controller.sees("a", "up")
        for id, path in (("good", ["in", "a", "out"]), ("bad", ["in", "a", "b", "out"])):
            controller.order(id=id, start="in", recipe="part")
            assert (await delivered(controller, id))["path"] == path


async def test_a_slow_subscription_starves_no_heartbeat(ua, caplog):
    ua.tell(publishing=60_000, sampling=60_000)
    async with driving(ua, [ua.tag("a", "State")]) as notes:
        ua.set({"a": {"State": 9}})
        await until(lambda: notes.reports > 5 and notes.readings[ua.tag("a", "State")].value == 9)
        assert ua.tell()["subscriptions"] and not notes.troubles
    assert "publishes every 60 s" in caplog.text


async def test_a_subscription_that_stops_publishing_hides_no_fault_and_is_made_anew(ua):
    async with plc(ua), controlling(ua.file()) as controller:
        await controller.sees("a", "up")
        first = await subscribed(ua, lambda each: each["items"] == 20)
        ua.tell(mute=True)
        ua.set({"a": {"State": 9}})
        await controller.sees("a", "down", "Aborted")
        await subscribed(ua, lambda each: each["items"] == 20 and each["id"] != first["id"])
        assert controller.retained("stations/b/health")["failures"] == 0


async def test_a_server_without_a_subscription_to_spare_is_read_all_the_same(ua, caplog):
    ua.tell(most_subscriptions=0)
    async with plc(ua), controlling(ua.file()) as controller:
        await controller.sees("a", "up")
        ua.set({"a": {"State": 9}})
        await controller.sees("a", "down")
    assert "refuses a subscription (BadTooManySubscriptions)" in caplog.text


async def test_a_loaded_program_brings_a_new_namespace_and_new_nodes(ua):
    file = ua.file()
    for entry in file["stations"].values():
        entry["state"]["tag"], entry["mode"] = entry["state"]["tag"].replace("ns=3", "nsu=urn:new"), None
        entry["commands"] = {
            key: tag.replace("ns=3", "nsu=urn:new") for key, tag in entry["commands"].items()
        }
    async with plc(ua) as jobs, controlling(file) as controller:
        await controller.sees("a", "offline", "no such namespace")
        ua.tell(load="urn:new")
        await controller.sees("a", "up")
        first = await subscribed(ua, lambda each: each["items"] == 16)
        ua.tell(load="urn:new")
        controller.order(id="p", start="in", steps=["a"])
        await delivered(controller)
        await subscribed(ua, lambda each: each["items"] == 16 and each["id"] != first["id"])
    assert moves(jobs) == [2]


async def test_the_servers_limits_are_kept_whether_it_states_them_or_not(ua):
    limits = {"maxNodesPerRead": 3, "maxNodesPerWrite": 2, "maxMonitoredItemsPerCall": 4}
    ua.tell(limits=limits)
    async with plc(ua) as jobs, controlling(ua.file()) as controller:
        await subscribed(ua, lambda each: each["items"] == 20)
        ua.tell(limits=dict.fromkeys(limits, 1))
        controller.order(id="p", start="in", steps=["a"])
        await delivered(controller)
        assert controller.retained("stations/a/health")["failures"] == 0
    assert moves(jobs) == [2]


async def test_elements_and_fields_are_read(ua):
    expected = {
        "s=Words[2]": 6,
        "i=7000.Name": "weld",
        "s=Jobs[1].Id": 9,
        's="Cell"."State"': 6,
        's="Cell".Server': 3,
        's="Cell".Job.Id': 70000,
        's="Cell".Acks[1]': 12,
    }
    faults = {
        "s=Words[4]": "the array has 4 elements, which count from 0",
        "s=Words.Id": "no structure",
        's="Cell".state': "unknown field 'state'; did you mean 'State'?",
        's="Cell".Job': "name an element or a field",
        's="Cell"[0]': "there is no array",
        "s=Nothing[0]": "BadNodeIdUnknown",
    }
    async with driving(ua, [f"ns=3;{tag}" for tag in expected | faults]) as notes:
        assert {tag: notes.readings[f"ns=3;{tag}"].value for tag in expected} == expected
        assert [
            tag for tag, fault in faults.items() if fault not in notes.readings[f"ns=3;{tag}"].fault
        ] == []


def test_browse_lists_the_fields_of_structures_as_tags(ua):
    listing = json.loads(CliRunner().invoke(cli, ["gateway", "--browse", ua.endpoint, "--json"]).stdout)
    found = {node["id"]: (node["type"], node["value"]) for node in listing["servers"][0]["nodes"]}
    assert found['ns=3;s="Cell".Job.Id'] == ("Int32", 70000)
    assert found["ns=3;s=Jobs[0].Name"] == ("String", "weld")


async def test_elements_and_fields_are_written_unless_that_could_undo_the_plcs_word(ua):
    written = {
        "s=Words[1]": 21,
        "s=Words[3]": 23,
        "i=7000.Name": "a longer name",
        "s=Jobs[0].Id": 5,
        "i=7000.Id": 8,
    }
    written = {f"ns=3;{tag}": value for tag, value in written.items()}
    untouched = {"ns=3;s=Words[0]": 4, "ns=3;i=7000.Action": 2, "ns=3;s=Jobs[1].Id": 9}
    ack, id = 'ns=3;s="Cell".Acks[0]', 'ns=3;s="Cell".Job.Id'
    ours = [*written, *list(untouched)[1:]]
    async with driving(ua, [*written, *untouched, ack], ours) as notes:
        assert await notes.write("ns=3;i=7000.Id", written) is None
        await until(lambda: {tag: notes.readings[tag].value for tag in written} == written)
        assert {tag: notes.readings[tag].value for tag in untouched} == untouched
        refusal = await notes.write(id, {id: 1})
        assert refusal.id_unwritten and f"together with {ack}, which the PLC writes" in refusal.cause
        assert "does not fit" in (await notes.write(id, {"ns=3;s=Words[1]": 40000})).cause


def refuse_writes(server, refusing):
    if server.format == "opcua":
        server.tell(refuse="BadUserAccessDenied" if refusing else None)
    else:
        server.tell(exceptions={"6": 2, "16": 2} if refusing else {})


async def test_a_refused_command_fails_and_its_station_is_down_until_writes_are_taken(server):
    async with plc(server) as jobs:
        refuse_writes(server, True)
        async with controlling(server.file()) as controller:
            await controller.sees("a", "down", "a write was refused")
            refuse_writes(server, False)
            handshakes = [each.channels.handshakes[0] for each in controller.host.port.machines.values()]
            await until(lambda: not any(each.is_busy or each.hindrance for each in handshakes))
            refuse_writes(server, True)
            controller.order(id="p", start="in", steps=["a"])
            await controller.sees("in", "down", "a write was refused")
            await until(lambda: controller.retained("products/p/status")["waiting"]["kind"] == "repair")
            refuse_writes(server, False)
            await delivered(controller)
    assert [job["Action"] for job in jobs].count(1) == len(moves(jobs)) == 1


async def test_an_id_that_was_written_despite_an_exception_is_not_taken_for_refused(mb):
    mb.tell(late_exception=11)
    async with plc(mb) as jobs, controlling(mb.file()) as controller:
        controller.order(id="p", start="in", steps=["a"])
        await delivered(controller)
    assert [job["Action"] for job in jobs].count(1) == len(moves(jobs)) == 1


async def test_a_station_whose_ack_cannot_be_read_is_offline(server):
    def spoil(spoilt):
        if server.format == "opcua":
            server.tell(statuses={"a.Ack": "BadNotReadable" if spoilt else "Good"})
        else:
            server.tell(holes=[16 + 2] * spoilt)

    async with plc(server), controlling(server.file()) as controller:
        await controller.sees("a", "up")
        spoil(True)
        await controller.sees("a", "offline", "its ack: ")
        spoil(False)
        await controller.sees("a", "up")
        assert controller.retained("stations/b/health")["failures"] == 0


def on_units(mb):
    file = mb.file()
    for unit, entry in enumerate(file["stations"].values(), 1):
        entry["endpoint"] = f"{mb.endpoint[:-1]}{unit}"
    return file


async def test_units_share_a_connection_and_a_silent_one_takes_no_other_offline(mb, monkeypatch):
    monkeypatch.setattr(modbus_line, "TURN", 0.1)
    mb.tell(most_connections=1, silent_units=[4])
    async with plc(mb) as jobs, controlling(on_units(mb)) as controller:
        controller.order(id="p", start="in", steps=["b"])
        await delivered(controller)
        await controller.sees("out", "offline", "no answer from unit 4")
        assert mb.tell(silent_units=[])["connections"] == 1
        await controller.sees("out", "up")
        assert [controller.retained(f"stations/{name}/health")["failures"] for name in ("in", "a", "b")] == [
            0
        ] * 3
    assert moves(jobs) == [2, 3]


def requests(mb, count):
    """Return a condition that holds once so many more requests have come, and the list that collects them."""
    seen = []
    mb.tell()
    return lambda: seen.extend(mb.tell()["requests"]) or len(seen) >= count, seen


async def test_a_busy_moment_is_no_failure_and_a_long_one_is(mb, monkeypatch):
    monkeypatch.setattr(modbus, "TIMEOUT", 600)
    async with plc(mb) as jobs, controlling(mb.file()) as controller:
        await controller.sees("a", "up")
        mb.tell(exceptions={"3": 6, "16": 6})
        controller.order(id="p", start="in", steps=["a"])
        await until(requests(mb, 6)[0])
        mb.tell(exceptions={})
        await delivered(controller)
        assert (controller.retained("stations/in/health")["failures"], moves(jobs)) == (0, [2])
        monkeypatch.setattr(modbus, "TIMEOUT", 0.2)
        mb.tell(exceptions={"3": 6})
        await controller.sees("a", "offline", "server device busy")


@pytest.mark.parametrize("exception", [2, 4])
async def test_blocks_are_split_at_a_hole_and_joined_when_it_has_gone(mb, monkeypatch, exception):
    monkeypatch.setattr(modbus, "FIRST_REJOIN", 0.1)
    registers = [Register("holding", address, "int16") for address in (0, 1, 16, 17)]
    mb.tell(holes=[8], hole_exception=exception)
    async with driving(mb, registers) as notes:
        assert [notes.readings[each].value for each in registers] == [4, 1, 4, 1]
        mb.tell(holes=[])
        await until(lambda: [1, 3, 0, 18] in mb.tell()["requests"])
        enough, seen = requests(mb, 2)
        await until(enough)
        assert {tuple(each) for each in seen} == {(1, 3, 0, 18)}


async def test_a_device_with_only_function_6_is_commanded(mb):
    mb.tell(exceptions={"16": 1})
    async with plc(mb) as jobs, controlling(mb.file()) as controller:
        controller.order(id="p", start="in", steps=["a"])
        await delivered(controller)
        assert controller.retained("stations/in/health")["failures"] == 0
    assert moves(jobs) == [2]
    id = Register("holding", 12, "int32", low_word_first=True)
    async with driving(mb, [id], [id]) as notes:
        mb.tell()
        assert await notes.write(id, {id: 7}) is None
        assert [address for _, function, address, _ in mb.tell()["requests"] if function == 6] == [13, 12]
        assert "half an id" in (await notes.write(id, {id: 70000})).cause


@pytest.mark.parametrize("checks_ids", [True, False])
async def test_an_exercise_tries_the_withdraw_tag(mb, embedded, tmp_path, checks_ids):
    file = mb.file()
    file["stations"]["a"]["commands"] |= {
        "withdraw": mb.tag("a", "Withdraw"),
        "timeout": 60 if checks_ids else 4,
    }
    (gateways := tmp_path / "gateways.json").write_text(json.dumps(file))
    (layout := tmp_path / "layout.json").write_text(LAYOUT.model_dump_json(exclude_defaults=True))
    command = [
        sys.executable,
        "-m",
        "branchline",
        "gateway",
        layout,
        "--gateways",
        gateways,
        "--exercise",
        "a",
    ]
    async with plc(mb, checks_ids=checks_ids) as jobs:
        ended = await asyncio.to_thread(
            subprocess.run, [*command, "--broker", embedded.url], capture_output=True
        )
    assert (ended.returncode, jobs) == (0 if checks_ids else 1, [])
    assert (b"the handshake works" if checks_ids else b"does not answer a withdrawal") in ended.stdout
