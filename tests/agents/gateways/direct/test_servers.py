"""The drivers against real servers, each in a process of its own."""

import asyncio
import json
import logging
import random
import signal
import sys
from contextlib import closing, suppress

import pytest
from asyncua.crypto import cert_gen
from click.testing import CliRunner
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

import branchline as bl
from agents.gateways.direct import driver, modbus, modbus_line, opcua_browse, opcua_session
from agents.gateways.direct.addresses import Register
from branchline import InputError
from branchline.cli import cli
from branchline.files import load_gateways
from tests.agents.gateways.direct.controller import LAYOUT, Controller, controlling, driving
from tests.agents.gateways.direct.remote import Server
from tests.agents.gateways.direct.server import PASSWORD, USER
from tests.agents.gateways.test_any_payload import mutated
from tests.bus.ears import until

FORMATS = ("opcua", "modbus")


@pytest.fixture(scope="module")
def servers():
    with Server("opcua", LAYOUT.station) as first, Server("modbus", LAYOUT.station) as second:
        yield {"opcua": first, "modbus": second}


@pytest.fixture(params=FORMATS)
def server(request, servers):
    servers[request.param].taken()
    return servers[request.param]


async def test_stations_share_a_connection_and_a_steady_one_feeds_its_heartbeat(server):
    file = server.file()
    file["stations"]["b"]["heartbeat"] = 30
    async with controlling(file) as controller:
        for station in LAYOUT.station:
            await controller.sees(station, "up")
        machine = controller.host.port.machines["b"]
        first = machine._watchdog
        await until(lambda: machine._watchdog is not first)
        for value, state in ((9, "down"), (4, "up")):
            server.set({"a": {"State": value}})
            await controller.sees("a", state)
        assert len(controller.drivers) == 1
        assert controller.retained("stations/b/health")["failures"] == 0


async def test_shadow_mode_writes_nothing(server):
    order = {"id": "p", "start": "in", "steps": ["a"]}
    async with controlling(server.file(), shadow=True) as controller:
        await controller.sees("a", "up")
        controller.bus.publish(f"{controller.host.topics.root}orders/submit", json.dumps(order).encode())
        await until(lambda: controller.retained("products/p/status").get("at") == "a")
    assert server.taken() == []


async def test_a_host_that_has_lost_its_state_writes_nothing(server, embedded, tmp_path, caplog):
    file = server.file()
    file["stations"] = {"in": file["stations"]["in"]}
    (tmp_path / "gateways.json").write_text(json.dumps(file))
    server.set({"in": {"Ack": 5}})  # The PLC is busy, so nothing is written before the state is lost.
    controller = bl.Controller(LAYOUT, embedded.url, gateways=tmp_path / "gateways.json")
    async with controller:
        controller._supervisor.may_send = lambda: False
        server.set({"in": {"Ack": 0}})
        await until(lambda: "may no longer speak" in caplog.text and "refused write" in caplog.text)
    assert server.taken() == []


async def test_plcs_that_hang_are_offline_and_taken_up_again_while_another_goes_on(servers, monkeypatch):
    for module in (driver, modbus, modbus_line, opcua_session):
        monkeypatch.setattr(module, "TIMEOUT", 1.5)
    with Server("modbus", ["in"]) as sound:
        entries = {
            "in": sound.entry("in"),
            "a": servers["opcua"].entry("a"),
            "b": servers["modbus"].entry("b"),
        }
        async with controlling(
            {"codes": servers["opcua"].file()["codes"], "stations": entries}
        ) as controller:
            for station in entries:
                await controller.sees(station, "up")
            try:
                for each in servers.values():
                    each.process.send_signal(signal.SIGSTOP)
                for station in "ab":
                    await controller.sees(station, "offline", "no answer")
                sound.set({"in": {"State": 9}})
                await controller.sees("in", "down")
            finally:
                for each in servers.values():
                    each.process.send_signal(signal.SIGCONT)
            for station in "ab":
                await controller.sees(station, "up")


async def test_opcua_status_codes_and_a_node_that_comes_later(servers):
    server = servers["opcua"]
    file = server.file()
    file["stations"]["b"]["mode"] = 'nsu=urn:plant;s="b"."Later"'
    async with controlling(file) as controller:
        await controller.sees("b", "offline", '"Later": BadNodeIdUnknown')
        server.set({"b": {"Later": 1}})
        for status in ("UncertainLastUsableValue", "BadSensorFailure"):
            server.set({"a": {"State": status}})
            await controller.sees("a", "offline", status)
        server.set({"a": {"State": "GoodLocalOverride"}})
        for station in "ab":
            await controller.sees(station, "up")


async def test_opcua_writes_in_the_nodes_own_type_and_no_id_after_a_refusal(servers):
    server = servers["opcua"]
    node = {name: server.tag("types", name) for name in ("Byte", "UInt32", "Int64", "Double", "String")}
    text, status = server.tag("types", "Text"), server.tag("types", "Status")
    async with driving(server, [*node.values(), text, status]) as notes:
        assert (notes.readings[text].value, notes.readings[status].trusted) == ("Execute", None)
        for bad in ({node["Byte"]: 256}, {server.tag("types", "Locked"): 1}, {server.tag("types", "No"): 1}):
            await notes.write(node["Int64"], bad | {node["Int64"]: 1})
        await notes.write(node["String"], dict.fromkeys(node.values(), 200))
        await until(lambda: server.writes.qsize() >= 5)
    assert [repr(value) for *_, value in server.taken()] == ["200", "200", "200", "200.0", "'200'"]
    assert [each.split()[-1] for each in notes.troubles] == [
        "Byte",
        "BadUserAccessDenied",
        "BadNodeIdUnknown",
    ]


async def test_a_server_that_ignores_index_ranges_keeps_the_rest_of_an_array(servers):
    words = [f"{servers['opcua'].tag('types', 'Words')}[{index}]" for index in range(3)]
    async with driving(servers["opcua"], words, words) as notes:
        assert await notes.write(words[1], {words[1]: 50}) is None
        await until(lambda: [notes.readings[each].value for each in words] == [4, 50, 6])
    async with driving(servers["opcua"], words, words[1:]) as notes:
        assert f"together with {words[0]}" in (await notes.write(words[1], {words[1]: 51})).cause


async def test_modbus_tables_types_and_unmapped_addresses(servers):
    server, expected = (
        servers["modbus"],
        {
            "coil:1": True,
            "discrete:2": False,
            "input:0:string4": "RUN",
            "holding:5000:int32": 6,
            "holding:5001:bit2": True,
            "holding:5002:float32": 10.0,
            "holding:5006:int16": None,
            "holding:5010:uint16": 0,
        },
    )
    swapped = Register.parse("holding:5000:uint32", low_word_first=True)
    async with driving(server, [*map(Register.parse, expected), swapped]) as notes:
        assert {tag: notes.readings[Register.parse(tag)].value for tag in expected} == expected
        assert "illegal data address" in notes.readings[Register.parse("holding:5006:int16")].fault
        assert notes.readings[swapped].value == 6 << 16
        id, wide = Register.parse("holding:5011:int16"), Register("holding", 5012, "int32", True)
        other = Register.parse("holding:5017:int16")
        for bad in ({id: 40000}, {Register.parse("holding:5020:int16"): 1}):
            await notes.write(other, bad | {other: 1})
        await notes.write(id, {wide: 70000, Register.parse("holding:5014:string3"): "abc", id: 2})
        await until(lambda: server.writes.qsize() >= 5)
    assert [write[1:] for write in server.taken()] == [
        (5012, 4464),
        (5013, 1),
        (5014, 0x6162),
        (5015, 0x6300),
        (5011, 2),
    ]
    assert notes.troubles == [
        "40000 does not fit holding:5011:int16",
        "holding:5020: exception 2 (illegal data address)",
    ]


def test_browse(servers, monkeypatch):
    def browse(*flags):
        return CliRunner().invoke(cli, ["gateway", "--browse", servers["opcua"].endpoint, *flags])

    [line] = [line for line in browse().output.splitlines() if line.startswith("b/Type ")]
    assert line.split() == ["b/Type", 'ns=3;s="b"."Type"', "Int16", "write", "0"]
    assert "it has no node ns=3;i=999" in browse("--node", "ns=3;i=999").stderr
    monkeypatch.setattr(opcua_browse, "MAX_NODES", 3)
    [listing] = json.loads(browse("--json").stdout)["servers"]
    assert (len(listing["nodes"]), listing["complete"]) == (3, False)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("plc", "branchline"):
        key, uri = cert_gen.generate_private_key(), x509.UniformResourceIdentifier(f"urn:{name}:test")
        certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, [uri], [])
        (folder / f"{name}.key").write_bytes(cert_gen.dump_private_key_as_pem(key))
        for suffix, encoding in (("der", Encoding.DER), ("pem", Encoding.PEM)):
            (folder / f"{name}.{suffix}").write_bytes(certificate.public_bytes(encoding))
    (folder / "wrong.txt").write_text("battery staple\n")
    return folder


@pytest.fixture(scope="module")
def secure(keys):
    with Server("opcua", LAYOUT.station, keys) as server:
        yield server


def secured(server, keys, **changes):
    file = server.file()
    connection = {"username": USER, "password_env": "PLC_PASSWORD", "server_certificate": "plc.der"}
    connection |= {"certificate": "branchline.pem", "private_key": "branchline.key"} | changes
    file["stations"]["in"]["connection"] = {key: value for key, value in connection.items() if value}
    (keys / "gateways.json").write_text(json.dumps(file))
    return load_gateways(keys / "gateways.json", LAYOUT)


OPEN = {"security": "none", "certificate": None, "private_key": None, "server_certificate": None}


@pytest.mark.parametrize(
    ("changes", "state", "reason"),
    [
        ({}, "up", ""),
        ({"security": "sign", "policy": "Aes256Sha256RsaPss"}, "up", ""),
        ({"password_env": None, "password_file": "wrong.txt"}, "offline", "refused the login of 'line-3'"),
        ({"server_certificate": "branchline.der"}, "offline", "is not the trusted"),
        (OPEN, "offline", "offers only sign with Aes256_Sha256_RsaPss, sign-and-encrypt with Basic256Sha256"),
    ],
)
async def test_logins_and_certificates(secure, keys, monkeypatch, caplog, changes, state, reason):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    caplog.set_level(logging.DEBUG)
    async with controlling(secured(secure, keys, **changes)) as controller:
        await controller.sees("a", state, reason)
    said = caplog.text + str(controller.bus.retained)
    assert secure.endpoint in said and PASSWORD not in said and "battery" not in said


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"password_env": "NOT_SET"}, "`password_env` names for 'line-3' is not set"),
        ({"private_key": "plc.key"}, "plc.key: not the key of"),
        ({"certificate": "wrong.txt"}, "wrong.txt: not a certificate"),
        ({"server_certificate": "gone.der"}, "gone.der: cannot read it"),
    ],
)
async def test_unusable_secrets_are_named_before_anything_starts(keys, monkeypatch, changes, cause):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    with pytest.raises(InputError, match=cause):
        Controller(secured(Server("opcua", LAYOUT.station), keys, **changes))


@pytest.mark.parametrize(("format", "library"), [("opcua", "asyncua"), ("modbus", "pymodbus.pdu")])
async def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, format, library):
    monkeypatch.delitem(sys.modules, f"agents.gateways.direct.{format}")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"pip install 'branchline\[{format}\]'"):
        Controller(Server(format, LAYOUT.station).file())


async def test_no_damage_to_a_servers_bytes_ends_the_driver_or_makes_a_fault_up(server, monkeypatch):
    for module in (driver, modbus, modbus_line, opcua_session):
        monkeypatch.setattr(module, "TIMEOUT", 0.3)
    monkeypatch.setattr(driver, "FIRST_BACKOFF", 0)
    chance, damage, pumps, seen = random.Random(server.format), [10], set(), set()

    async def pump(source, sink, harm):
        with closing(sink), suppress(OSError):
            while data := await source.read(2**16):
                if harm and damage[0] and chance.random() < harm:
                    damage[0], data = damage[0] - 1, mutated(data, chance)
                sink.write(data)

    async def relay(reader, writer):
        answers, requests = await asyncio.open_connection("127.0.0.1", server.port)
        harm = 0.15 if server.format == "opcua" else 0.8
        pumps.update(map(asyncio.create_task, (pump(reader, requests, 0), pump(answers, writer, harm))))
        # A steady subscription sends little, so its connection is cut to have more to damage.
        asyncio.get_running_loop().call_later(0.3, lambda: damage[0] and writer.close())

    proxy = await asyncio.start_server(relay, "127.0.0.1", 0)
    endpoint = server.endpoint.replace(str(server.port), str(proxy.sockets[0].getsockname()[1]))
    state = {"tag": server.tag("a", "Verdict"), "map": {"up": [4242]}}
    async with controlling(
        {"stations": {"a": {"format": server.format, "endpoint": endpoint, "state": state}}}
    ) as run:
        run.bus.taps.append(
            lambda topic, data: topic.endswith("a/health") and seen.add(json.loads(data)["state"])
        )
        await until(lambda: not damage[0] and "offline" in seen)
        assert "up" not in seen
        monkeypatch.undo()
        server.set({"a": {"Verdict": 4242}})
        await run.sees("a", "up")
    proxy.close()
    for task in pumps:
        task.cancel()
