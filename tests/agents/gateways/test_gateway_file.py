import json
import re

import jsonschema
import pytest
from click.testing import CliRunner

from branchline import InputError, load_layout
from branchline.cli import cli
from branchline.examples import CONFIGS
from branchline.files import load_gateways
from bus.asyncapi import CHANNELS
from bus.routing import matches
from tests.agents.rig import Rig, layout_of

LAYOUT = load_layout(CONFIGS / "paint-shop.yaml")


@pytest.mark.parametrize(
    ("example", "old", "new", "cause"),
    [
        ("json", "q21: 21", "q20: 20", "no number for q21"),
        ("json", "q21: 21", "q21: 5", "same code 5"),
        ("json", "      to: To\n", "", "give a tag for `to`"),
        ("json", "      failed: Failed\n", "", "either `failed` or `result`"),
        ("json", "done: Done", "done: Ack", "ack and done are read from one place"),
        ("json", "handler/write", "handler", "write to another topic"),
        ("json", "plc/handler\n", "plc/#\n", "wildcard"),
        ("json", "format: json", "format: telegraf", "telegraf cannot write"),
        ("json", "heartbeat: 30", "pulse: Beat", "needs a `heartbeat`"),
        ("json", "q4:", "q44:", "did you mean 'q4'"),
        ("json", "done: Done", "done: Id", "cannot also be the PLC's word"),
        ("json", "to: To", "to: Id.To", "both as a value and as a path"),
        ("plain", "[SLOW]", "[NaN]", "stands for no value"),
        ("plain", "set/{tag}", "set", "needs `{tag}`"),
        ("plain", "[SLOW]", "[run]", "also listed under up"),
        ("neuron", "      group: control\n", "", "`node` and `group`"),
        ("sparkplug", "plant/line-3/handler", "handler", "group/node/device"),
        ("channels", "Done{channel}", "Done", "are read from one place"),
        ("channels", "To{channel}", "To", "its channels share the To tag"),
        ("channels", "      channels: 3\n", "", "give `channels`"),
        ("channels", "channels: 3", "channels: 65", "from 1 to 64"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, example, old, new, cause):
    text = (CONFIGS / "gateways" / f"{example}.yaml").read_text()
    assert old in text
    (file := tmp_path / "gateways.yaml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=rf"gateways.yaml.*\d+.*{re.escape(cause)}"):
        load_gateways(file, LAYOUT)


def test_two_stations_cannot_share_a_handshake(tmp_path):
    text = (CONFIGS / "gateways" / "node-red.yaml").read_text()
    (file := tmp_path / "gateways.yaml").write_text(text.replace("{station}/write", "write"))
    with pytest.raises(InputError, match="'q1' uses the same Id tag"):
        load_gateways(file, LAYOUT)


def test_real_traffic_fits_the_asyncapi_document():
    document = json.loads(CliRunner().invoke(cli, ["schema", "asyncapi"]).output)
    rig, traffic = Rig(layout_of("in a out")), []
    rig.bus.taps.append(lambda *message: traffic.append(message))
    rig.order("p", reply_to="mes")
    rig.order("q", start="nowhere")
    rig.run(10)
    rig.report("a", "down")
    rig.run(1)
    checked = set()
    for name, channel in document["channels"].items():
        [message] = channel["messages"].values()
        schemas = [
            document | message["payload"],
            json.loads(CliRunner().invoke(cli, ["schema", name]).output),
        ]
        for topic, payload in traffic:
            if matches(re.sub(r"{\w+}", "+", channel["address"]), topic):
                for schema in schemas:
                    jsonschema.Draft202012Validator(schema).validate(json.loads(payload))
                checked.add(name)
    assert CHANNELS.keys() - checked == {
        "maintenance",
        "cancel",
        "prioritise",
        "locate",
        "shadow",
        "layout-in-force",
    }
