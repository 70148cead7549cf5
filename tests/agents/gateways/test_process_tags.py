"""Types, carriers and verdicts as tags, against a PLC whose every sample is scripted."""

import json

import pytest

from agents.gateways.config import GatewayFile
from agents.gateways.late_tags import OLD_SAMPLE_WAIT
from agents.gateways.values import Reading
from agents.host.probe import Probe
from bus.memory import MemoryBus
from bus.messages import Command
from bus.topics import Topics
from plant_sim.runs.virtual_time import VirtualClock
from pta_mpc.model.errors import Misfit
from pta_mpc.model.layout import Layout

LAYOUT = Layout.model_validate(
    {
        "stations": [{"id": "test", "operations": ["inspect"]}],
        "recipes": {"door": {"steps": [{"do": "inspect", "verdicts": {"reject": ["inspect"]}}]}},
    }
)
CODES = {"operations": {"inspect": 5}, "types": {"door": 3}, "carriers": {"red": 40}}
ROLES = ("id", "action", "product", "type", "carrier", "checksum", "ack", "done", "failed", "verdict")
INSPECT = {"id": 7, "action": "process", "product": "12", "operations": ["inspect"], "type": "door"}


def file_of(codes=CODES, **commands):
    tags = {role: role for role in ROLES} | {"operations": ["operation"], "topic": "plc/write"} | commands
    entry = {"format": "json", "topic": "plc", "state": {"tag": "state", "map": "packml"}, "commands": tags}
    return GatewayFile.model_validate({"codes": codes, "stations": {"test": entry}})


class Bench:
    def __init__(self, command=None, **commands):
        self.clock, self.written = VirtualClock(), {}
        bus = MemoryBus(self.clock)
        bus.taps.append(lambda _, payload: self.written.update(json.loads(payload)))
        self.probe = Probe(LAYOUT, file_of(**commands), bus, self.clock, Topics("plant"), "test")
        self.machine = self.probe.port.machines["test"]
        self.clock.advance(0)
        self.probe.arm()
        self.tell(state=4, ack=5, done=5, verdict=1)
        self.tell(ack=self.written["id"], done=self.written["id"], result=1)
        self.machine.channels.send(Command(**INSPECT | (command or {})))
        self.clock.advance(0)

    def tell(self, **tags):
        self.machine.take(
            {role: each if isinstance(each, Reading) else Reading(each) for role, each in tags.items()}
        )
        self.clock.advance(0)
        return self.probe.result and (self.probe.result.outcome, self.probe.result.verdict)


def horner(*numbers):
    return sum(number * 251**power for power, number in enumerate(numbers)) % 32749


def test_the_checksum_covers_type_and_carrier_and_is_the_released_one_without_their_tags():
    written = Bench({"carrier": "red"}).written
    assert (written["type"], written["carrier"], written["checksum"]) == (
        3,
        40,
        horner(7, 2, 0, 12, 5, 3, 40),
    )
    assert Bench({"carrier": "red"}, operations=[]).written["checksum"] == horner(7, 2, 0, 12, 0, 3, 40)
    assert Bench({"carrier": "red"}, type=None, carrier=None).written["checksum"] == horner(7, 2, 0, 12, 5)


def test_the_carrier_as_the_products_code():
    written = Bench({"carrier": "017"}, product_code="carrier", carrier=None).written
    assert (written["product"], written["checksum"]) == (17, horner(7, 2, 0, 17, 5, 3))
    names = Bench({"carrier": "blue"}, product_code="carrier", strings=True, checksum=None, read_back=False)
    assert [names.written[tag] for tag in ("product", "type", "carrier")] == ["blue", "door", "blue"]


@pytest.mark.parametrize(
    ("command", "commands", "cause"),
    [
        ({"type": "hood"}, {}, "codes.types in the gateway file has no number for hood"),
        ({"carrier": "40"}, {}, "has no number for 40"),
        ({"operations": ["weld"]}, {}, "has no number for weld"),
        ({}, {"product_code": "carrier"}, "the order names none"),
    ],
)
def test_what_has_no_number_is_never_sent(command, commands, cause):
    bench = Bench(command, **commands)
    assert bench.probe.result.outcome == "failed" and cause in bench.probe.result.reason
    assert bench.written["action"] == 0


@pytest.mark.parametrize(
    ("value", "verdict"),
    [
        (1, None),
        ("OK", None),
        (2, "reject"),
        ("Reject\0x", "reject"),
        ("Bad_2", "reject"),
        (9, "9"),
        ("a\tb", "a?b"),
    ],
)
def test_the_verdict_before_is_not_taken_for_this_one(value, verdict):
    bench = Bench()
    assert not bench.tell(ack=7, verdict=1)
    assert not bench.tell(done=7)
    assert not bench.tell(verdict=Reading(1, "bad quality"))
    assert bench.tell(verdict=value) == ("done", verdict)


def test_a_verdict_may_come_before_the_done_id_once_the_tag_was_cleared():
    bench = Bench()
    assert not (bench.tell(ack=7, verdict=0) or bench.tell(verdict=2))
    assert bench.tell(done=7) == ("done", "reject")


def test_without_a_verdict_the_outcome_is_unknown():
    bench = Bench()
    bench.tell(ack=7, done=7, verdict=0)
    bench.clock.advance(70)
    assert bench.tell() == ("unknown", None) and "no verdict for command 7" in bench.probe.result.reason


def test_only_work_that_is_done_has_a_verdict():
    assert Bench({"operations": []}).tell(ack=7, done=7) == ("done", None)
    assert Bench({"action": "unload", "operations": None}).tell(ack=7, done=7, verdict=2) == ("done", None)
    assert Bench().tell(ack=7, failed=7) == ("failed", None)
    assert Bench(failed=None, result="result").tell(ack=7, done=7, result=2) == ("failed", None)


@pytest.mark.parametrize(
    ("codes", "cause"),
    [
        ({"types": {}}, "codes.types has no number for door"),
        ({"verdicts": {"dent": 2}}, "no number for reject"),
    ],
)
def test_the_file_is_checked_against_the_recipes(codes, cause):
    file_of().check(LAYOUT)
    with pytest.raises(Misfit, match=cause):
        file_of(CODES | codes).check(LAYOUT)


def test_a_verdict_that_the_gateway_sampled_before_the_job_is_not_taken():
    bench = Bench()
    assert not bench.tell(ack=Reading(7, time=100), done=Reading(7, time=101), verdict=Reading(1, time=99))
    bench.clock.advance(3)
    assert bench.tell(verdict=Reading(2, time=103)) == ("done", "reject")


def test_a_verdict_that_keeps_its_old_time_through_a_short_job_counts_in_the_end():
    bench = Bench()
    message = {"ack": Reading(7, time=100), "done": Reading(7, time=100), "verdict": Reading(1, time=50)}
    assert not bench.tell(**message)
    bench.clock.advance(OLD_SAMPLE_WAIT)
    assert bench.tell(**message) == ("done", None)
