"""The gateway file's keys for PLCs that are spoken to directly, and what needs no server."""

import random
import re

import pytest

from agents.gateways.direct.addresses import Register
from agents.gateways.direct.modbus import blocks_of
from branchline import InputError, load_layout
from branchline.examples import CONFIGS
from branchline.files import load_gateways

LAYOUT = load_layout(CONFIGS / "paint-shop.yaml")
LOGIN = "    # connection:\n"


@pytest.mark.parametrize(
    ("example", "old", "new", "cause"),
    [
        ("modbus", "holding:1:int16", "40002", "such as holding:1:int16, where the address counts from 0"),
        (
            "modbus",
            "holding:1:",
            "holding:40002:",
            "means holding:1; if 40002 is the address itself, write 0x9c42",
        ),
        ("modbus", "holding:1:int16", "holding:1", "must end in its type"),
        ("modbus", "holding:1:int16", "coil:1:int16", "takes no type"),
        ("modbus", "offset: 0", "offset: 65530", "past the last address"),
        ("modbus", ":502/1", ":502", "modbus://host:port/unit"),
        ("modbus", ":502/1", ":502/256", "from 0 to 255"),
        ("modbus", "holding:9:int16", "holding:9:int32", "overlaps holding:9:int32"),
        ("modbus", "holding:8:int16", "holding:0x2:uint16", "overlaps ack"),
        ("modbus", "holding:8:", "input:8:", "holding registers"),
        ("modbus", "holding:3:", "holding:1+1:", "ack and done are read from one place"),
        ("modbus", "commands:", "commands:\n      max_id: 40000", "40000 does not fit holding:13:int16"),
        ("modbus", "commands:", "commands:\n      topic: a", "takes no `topic`"),
        ("modbus", "commands:", "commands:\n      channels: 2", "read from one place"),
        ("opcua", 'mode: ns=3;s="Handler"."Mode"', "mode: Mode", "no node id"),
        ("opcua", "opc.tcp://", "opc.tcp://me:secret@", "must not hold a login"),
        ("opcua", LOGIN, "    connection: {username: me, password: secret}\n", "unknown key 'password'"),
        ("opcua", LOGIN, "    connection: {username: me}\n", "either `password_env` or"),
        ("opcua", LOGIN, "    connection: {username: me, password_env: P}\n", "or say `security: none`"),
        ("opcua", LOGIN, "    connection: {certificate: a, private_key: b}\n", "needs `server_certificate`"),
        ("opcua", LOGIN, "    word_order: low-first\n", "only for the format modbus"),
        ("json", "heartbeat: 30", "endpoint: opc.tcp://plc", "only for the format opcua or modbus"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, example, old, new, cause):
    text = (CONFIGS / "gateways" / f"{example}.yaml").read_text()
    assert old in text
    (file := tmp_path / "gateways.yaml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=rf"gateways.yaml.*\d+.*{re.escape(cause)}") as raised:
        load_gateways(file, LAYOUT)
    assert "secret" not in str(raised.value)


def test_an_entry_is_repeated_with_an_offset(tmp_path):
    text = (CONFIGS / "gateways" / "modbus.yaml").read_text().replace("  q4:", "  q4: &plc")
    (file := tmp_path / "gateways.yaml").write_text(text + "  q5: {<<: *plc, offset: 16}\n")
    assert load_gateways(file, None).stations["q5"].point("holding:1:int16").address == 17
    file.write_text(text + "  q5: {<<: *plc, offset: 1}\n")
    with pytest.raises(InputError, match="station 'q4' uses the same"):
        load_gateways(file, None)


def test_reads_are_batched_within_the_protocols_limits():
    chance = random.Random(1)
    kinds = ("coil:{}", "discrete:{}", "input:{}:float64", "holding:{}:int32", "holding:{}:string240")
    registers = {Register.parse(chance.choice(kinds).format(chance.randrange(9000))) for _ in range(3000)}
    blocks = blocks_of(registers)
    assert sorted(each for block in blocks for each in block.registers) == sorted(registers)
    for block in blocks:
        [table] = {each.table for each in block.registers}
        assert block.length <= (2000 if table in ("coil", "discrete") else 125)
    assert [block.length for block in blocks_of(Register("input", n, "int16") for n in range(251))] == [
        125,
        125,
        1,
    ]
