"""Writes that a gateway holds back, refuses or loses, and tags that it cannot read."""

import json
import random

import pytest

from agents.gateways.ids import is_newer, next_id
from tests.agents.gateways.cell import WRITING, Cell

WITHDRAW = {"withdraw": "Withdraw"}
RESULT = {"failed": None, "result": "Result"}


def waits_for(cell, id="p"):
    return (cell.status(id).get("waiting") or {}).get("kind")


def with_the_move_out_of_a_held(format, **options):
    """The gateway keeps the first write of that command, and loses all that follow until told otherwise."""
    cell = Cell(format, **options)
    cell.order()
    cell.until(
        lambda: cell.plc.tags["a"]["Action"] == 2 and cell.plc.tags["a"]["Ack"] == cell.plc.tags["a"]["Id"]
    )
    before = cell.plc.tags["a"]["Id"]
    cell.hold = lambda station, tag, value: station == "a" and not (cell.held and cell.held[-1][1] == "Id")
    cell.until(lambda: cell.held and cell.held[-1][1] == "Id")
    assert cell.held[-1][2] == before + 1
    cell.hold = lambda *_: False
    return cell


@pytest.mark.parametrize(("format", "variant"), [*((each, {}) for each in WRITING), ("json", RESULT)])
def test_a_withdrawn_move_that_arrives_late_is_refused(format, variant):
    cell = with_the_move_out_of_a_held(format, **WITHDRAW, **variant)
    cell.plc.plant.fail("out")
    cell.loss = 1
    cell.host.port.machines["out"].lose("aborted")
    cell.clock.advance(1)
    cell.loss = 0
    cell.clock.advance(14)
    cell.release()
    cell.clock.advance(5)
    assert cell.plc.moves() == ["a"]
    cell.plc.plant.repair("out")
    assert cell.settle("delivered")["path"][1:] == cell.plc.moves() == ["a", "out"]


@pytest.mark.parametrize("format", WRITING)
def test_a_write_that_is_overtaken_by_its_repeat_does_not_run_again(format):
    cell = with_the_move_out_of_a_held(format, **WITHDRAW)
    cell.settle("delivered")
    cell.order("next")
    cell.settle("delivered", "next")
    cell.release()
    cell.order("last")
    cell.settle("delivered", "last")
    assert cell.plc.moves() == ["a", "out"] * 3


def test_a_released_program_runs_it_again_and_an_operator_is_called():
    cell = with_the_move_out_of_a_held("json")
    cell.settle("delivered")
    cell.order("next")
    cell.settle("delivered", "next")
    old = cell.held[-1][2]
    cell.release()
    cell.clock.advance(5)
    assert cell.plc.moves() == ["a", "out", "a", "out", "out"]
    cell.order("last")
    cell.until(lambda: waits_for(cell, "last") == "operator")
    assert f"has taken the old command {old} again" in cell.status("last")["reason"]


def test_without_an_ack_the_plc_is_asked_and_nobody_is_held():
    cell = with_the_move_out_of_a_held("json", timeout=5, **WITHDRAW)
    late, cell.held = cell.held, []
    cell.hold = lambda station, *_: station == "a"
    cell.clock.advance(100)
    assert cell.health("a") == (
        "down",
        f"its PLC takes no commands: no ack for command {late[-1][2]} within 5 s",
    )
    assert waits_for(cell) == "repair"
    cell.hold, cell.held = lambda *_: False, late
    cell.until(lambda: cell.plc.tags["a"]["Failed"])
    cell.release()
    assert cell.settle("delivered")["path"][1:] == cell.plc.moves() == ["a", "out"]


def test_a_command_that_an_operator_has_settled_cannot_start_afterwards():
    cell = with_the_move_out_of_a_held("json", **WITHDRAW)
    cell.request("locate", id="p", removed=True)
    cell.settle("cancelled")
    cell.clock.advance(0.1)
    cell.release()
    cell.clock.advance(10)
    assert (cell.plc.moves(), cell.health("a")[0]) == (["a"], "up")


@pytest.mark.parametrize("format", WRITING)
def test_ids_wrap_round_without_looking_old(format):
    cell = Cell(format, loss=0.1, max_id=15, **WITHDRAW)
    for id in "pqrstuvw":
        cell.order(id)
    paths = [cell.settle("delivered", id)["path"] for id in "pqrstuvw"]
    assert sorted(cell.plc.moves()) == sorted(station for path in paths for station in path[1:])
    assert sum(write == ("in", "Id", 1) for write in cell.writes) > 1


def test_the_next_id_is_always_one_that_the_plc_takes():
    chance = random.Random(0)
    for _ in range(5000):
        last, ack, done, failed = (chance.randrange(16) for _ in range(4))
        id = next_id(last, ack, (ack, done, failed), 15)
        assert 1 <= id <= 15 and id not in (ack, done, failed) and (not ack or is_newer(id, ack, 15))


@pytest.mark.parametrize("format", WRITING)
@pytest.mark.parametrize("variant", [{}, {"checksum": None}])
def test_a_plc_that_takes_no_writes_goes_down_before_it_is_needed_and_comes_back(format, variant):
    cell = Cell(format, timeout=5, **variant)
    cell.crash()
    cell.hold = lambda station, *_: station == "a"
    cell.plc.tags["a"]["Action"] = 3
    cell.start()
    cell.clock.advance(10)
    state, reason = cell.health("a")
    assert (state, reason.partition(":")[0]) == ("down", "its PLC takes no commands")
    cell.order()
    assert cell.settle("delivered")["path"] == ["in", "b", "c", "out"]
    cell.hold = lambda *_: False
    cell.until(lambda: cell.health("a")[0] == "up")


@pytest.mark.parametrize("format", WRITING)
@pytest.mark.parametrize("tag", ["Ack", "Done"])
def test_a_station_whose_answers_cannot_be_read_is_offline(format, tag):
    cell = Cell(format)
    tags = cell._tags
    cell._tags = lambda station: tags(station) | ({tag: "NaN"} if station == "a" else {})
    cell.clock.advance(1)
    state, reason = cell.health("a")
    assert (state, reason.partition(":")[0]) == ("offline", f"its {tag.lower()}")
    cell.order()
    assert cell.settle("delivered")["path"] == ["in", "b", "c", "out"]
    cell._tags = tags
    cell.until(lambda: cell.health("a")[0] == "up")


class AnsweringNeuron(Cell):
    error = 0

    def received(self, message):
        if message.topic == "/neuron/plant/write/req":
            request = json.loads(message.payload)
            error = self.error if request["node"] == "a" else 0
            self.bus.publish(
                "/neuron/plant/write/resp", json.dumps({"uuid": request["uuid"], "error": error}).encode()
            )
            if error == 3004:
                return
        super().received(message)


@pytest.mark.parametrize("variant", [{}, {"checksum": None}, WITHDRAW])
def test_a_command_that_neuron_refuses_fails_and_is_tried_again(variant):
    cell = AnsweringNeuron("neuron", timeout=5, **variant)
    cell.order()
    cell.until(lambda: cell.plc.moves() == ["a"])
    cell.error = 3004
    cell.clock.advance(100)
    assert cell.health("a") == ("down", "a write was refused: Action: Neuron answered with error 3004")
    assert waits_for(cell) == "repair" and not cell.host.stations["a"].slots["p"].open
    cell.error = 0
    assert cell.settle("delivered")["path"][1:] == cell.plc.moves()


def test_a_write_that_neuron_calls_failed_may_have_arrived():
    cell = AnsweringNeuron("neuron")
    cell.order()
    cell.until(lambda: cell.plc.tags["a"]["Action"] == 2)
    cell.error = 3001
    assert cell.settle("delivered")["path"][1:] == cell.plc.moves() == ["a", "out"]


def test_a_sparkplug_device_that_lacks_a_metric_to_write_is_down():
    cell = Cell("sparkplug", product="Misspelt")
    assert cell.health("a") == ("down", "a write was refused: the birth has no metric 'Misspelt'")
