import random
from contextlib import closing

import pytest

from agents.gateways.codes import Coder, checksum
from agents.gateways.config import Codes, Commands
from agents.settings import Settings
from agents.store.sqlite import SqliteStore
from bus.messages import Command, Result
from tests.agents.gateways.cell import WRITING, Cell

READ_BACK = {"checksum": None}
RESULT = {"failed": None, "result": "Result"}


@pytest.fixture
def store(tmp_path):
    with closing(SqliteStore(tmp_path)) as opened:
        yield opened


def leaving_a(format="json", **options):
    cell = Cell(format, **options)
    cell.order()
    cell.until(lambda: cell.plc.moves() == ["a", "out"])
    return cell


@pytest.mark.parametrize("format", WRITING)
@pytest.mark.parametrize("variant", [{}, READ_BACK])
def test_lost_messages_and_half_written_commands_move_nothing_twice_or_wrongly(format, variant):
    for seed in range(2):
        cell = Cell(format, seed=seed, loss=0.2, max_id=15, **variant)
        for id in "pqr":
            cell.order(id)
        paths = [cell.settle("delivered", id)["path"] for id in "pqr"]
        assert sorted(cell.plc.moves()) == sorted(station for path in paths for station in path[1:])
        assert all(1 <= value <= 15 for _, tag, value in cell.writes if tag == "Id")


def test_without_a_checksum_or_reading_back_a_lost_write_does_go_wrong():
    def goes_wrong(seed):
        cell = Cell("plain", seed=seed, loss=0.2, checksum=None, read_back=False)
        cell.order()
        cell.clock.advance(60)
        return bool(cell.plc.plant.objections)

    assert any(goes_wrong(seed) for seed in range(5))


def test_the_id_is_written_last_after_a_command_that_does_nothing():
    cell = Cell("kepware")
    cell.order("17")
    cell.settle("delivered", "17")
    writes = [write[1:] for write in cell.writes if write[0] == "in"]
    first, second = dict(writes[:5]), dict(writes[5:10])
    assert list(second) == ["Action", "To", "Product", "Checksum", "Id"]
    assert (first["Action"], second["Action"], second["Product"]) == (0, 1, 17)
    assert second["Checksum"] == checksum([second["Id"], 1, 0, 17])


@pytest.mark.parametrize("format", ["plain", "json"])
@pytest.mark.parametrize("variant", [{}, RESULT])
def test_a_failed_move_is_not_taken_for_the_success_before_it(format, variant):
    cell = Cell(format, events=[{"at": 0, "fail_move": "a"}], **variant)
    cell.order()
    assert cell.settle("delivered")["path"] == ["in", "a", "out"]
    assert cell.plc.moves() == ["a", "out", "out"]


@pytest.mark.parametrize("format", WRITING)
def test_a_controller_that_crashes_at_any_time_goes_on_under_the_same_id(format, store):
    cell, chance = Cell(format, store), random.Random(format)
    cell.order()
    while cell.status()["status"] != "delivered" and cell.clock.now() < 300:
        for _ in range(chance.randrange(600)):
            cell.clock.step()
        cell.crash()
        cell.clock.advance(chance.random())
        cell.start()
        cell.clock.advance(0.7)
    assert cell.settle("delivered")["path"][1:] == cell.plc.moves()


def test_a_gateway_that_is_away_for_long_costs_only_time():
    cell = leaving_a()
    cell.running = False
    cell.clock.advance(1000)
    assert cell.status()["waiting"]["kind"] == "repair"
    cell.running = True
    cell.settle("delivered")
    assert cell.plc.moves() == ["a", "out"]


@pytest.mark.parametrize("format", WRITING)
def test_a_plc_that_restarts_unseen_after_a_move_has_the_product_held(format):
    cell = leaving_a(format)
    cell.running = False
    cell.clock.advance(5)
    cell.plc.restart("a")
    cell.running = True
    cell.until(lambda: (cell.status()["waiting"] or {}).get("kind") == "operator")
    assert "restarted" in cell.status()["reason"]
    cell.clock.advance(100)
    cell.request("locate", id="p", at="out")
    cell.settle("delivered")
    cell.order("next")
    cell.settle("delivered", "next")
    assert cell.plc.moves() == ["a", "out"] * 2


def test_a_command_that_never_ends_is_held_and_can_be_taken_out():
    cell = leaving_a(timeout=10)
    cell.plc._busy["a"] = "stuck"
    began = cell.clock.now()
    assert "no done id" in cell.settle("blocked")["reason"]
    assert cell.clock.now() - began == pytest.approx(10 + 3, abs=1)
    cell.request("locate", id="p", removed=True)
    cell.settle("cancelled")


def test_a_command_that_was_given_up_is_overwritten_before_the_plc_can_act_on_it():
    cell = Cell("json", timeout=5)
    cell.order()
    cell.until(lambda: cell.status().get("at") == "a" and cell.plc.tags["a"]["Action"] == 2)
    scan, cell.plc.scan = cell.plc.scan, lambda station: cell.plc.tags[station]
    assert "no ack" in cell.settle("blocked")["reason"]
    cell.clock.advance(1)
    cell.plc.scan = scan
    cell.clock.advance(30)
    assert cell.plc.moves() == ["a"]
    cell.request("locate", id="p", at="a", processed=True)
    cell.settle("delivered")


def with_a_paused_before_its_move(**options):
    cell = Cell("json", **options)
    cell.order()
    cell.until(lambda: cell.plc.tags["a"]["Action"] == 2)
    scan = cell.plc.scan
    cell.plc.scan = lambda station: (
        cell.plc.tags[station] if cell.plc.tags[station]["To"] and station == "a" else scan(station)
    )
    cell.until(lambda: cell.plc.tags["a"]["To"] and cell.plc.tags["a"]["Id"] != cell.plc.tags["a"]["Ack"])
    return cell, lambda: setattr(cell.plc, "scan", scan)


def test_a_plc_that_is_late_does_not_start_a_move_whose_target_has_failed():
    cell, resume = with_a_paused_before_its_move()
    cell.plc.plant.fail("out")
    cell.clock.advance(2)
    resume()
    cell.clock.advance(20)
    assert cell.plc.moves() == ["a"]
    cell.plc.plant.repair("out")
    cell.settle("delivered")


def test_a_command_that_was_given_up_while_the_gateway_was_away_is_overwritten_on_its_return():
    cell, resume = with_a_paused_before_its_move()
    cell.running = False
    cell.request("locate", id="p", removed=True)
    cell.clock.advance(100)
    cell.running = True
    cell.clock.advance(5)
    resume()
    cell.clock.advance(20)
    assert cell.plc.moves() == ["a"]


def test_a_repeat_waits_for_its_parameters_to_be_read_back_too():
    cell, resume = with_a_paused_before_its_move(**READ_BACK)
    cell.plc.tags["a"].update(Action=0, Id=0)
    cell.bus.publish("plc/a", b'{"Action": 0}')
    cell.writes.clear()
    cell.until(lambda: cell.writes)
    assert "Id" not in [tag for _, tag, _ in cell.writes]
    resume()
    assert cell.settle("delivered")["path"][1:] == cell.plc.moves()


def test_a_jammed_move_that_ends_after_the_operators_word_is_not_made_again():
    cell = leaving_a(timeout=10)
    job, cell.plc._busy["a"] = cell.plc._busy["a"], "jammed"
    cell.settle("blocked")
    cell.request("locate", id="p", at="a", processed=True)
    cell.clock.advance(100)
    assert cell.host.view.state("a") == "down"
    cell.plc._busy["a"] = job
    cell.plc._heard(cell.plc._topics.result("a"), Result(id=job, outcome="done").encode())
    cell.until(lambda: (cell.status()["waiting"] or {}).get("kind") == "operator")
    assert "earlier move done" in cell.status()["reason"]
    cell.request("locate", id="p", at="out")
    cell.settle("delivered")
    assert cell.plc.moves() == ["a", "out"]


def test_a_plc_whose_ack_is_never_read_is_never_written_to():
    cell = Cell("json", ack="Misspelt", timeout=5)
    cell.order()
    cell.clock.advance(20)
    assert cell.health("in") == ("offline", "its ack: not reported")
    assert not cell.writes


def test_a_command_that_waits_its_turn_is_not_sent_to_a_station_that_has_failed_since():
    cell = Cell("json")
    cell.order("p")
    cell.order("q")
    slots = cell.host.stations["in"].slots

    def move_waits():
        commands = [slot.open.command for slot in slots.values() if slot.open]
        return len(commands) == 2 and any(each.to == "a" for each in commands) and not cell.plc.moves()

    cell.until(move_waits)
    cell.plc.plant.fail("a")
    cell.bus.publish("plc/a", b'{"State": 9}')
    cell.clock.advance(60)
    assert "a" not in cell.plc.moves()
    cell.plc.plant.repair("a")
    cell.settle("delivered", "p")
    cell.settle("delivered", "q")


@pytest.mark.parametrize("format", WRITING)
def test_shadow_mode_says_what_it_would_do_and_sends_the_plant_nothing(format):
    cell, topics = Cell(format, settings=Settings(shadow=True)), []
    cell.bus.taps.append(lambda topic, _: topics.append(topic))
    cell.bus.publish("spBv1.0/plant/NCMD/line-3", b"")
    cell.order()
    cell.settle("delivered")
    assert topics.count(cell.host.topics.shadow) == 7
    assert not cell.writes
    assert [topic for topic in topics if "CMD" in topic or "STATE" in topic or "command" in topic] == topics[
        :1
    ]


class _Memory:
    def __init__(self):
        self.saved = {}

    def load(self, kind, model):
        return {key: record for key, record in self.saved.items() if record}

    def save(self, kind, key, record):
        self.saved[key] = record


TAGS = Commands(id="i", action="a", product="p", operations=("o1", "o2"), ack="k", done="d", failed="f")


def test_products_get_distinct_numbers_that_outlast_a_restart():
    codes, memory = Codes(max_product=255, products={"frame": 3}), _Memory()

    def numbers(coder):
        ids = ["frame", "3", "7", *(f"lot-{n}" for n in range(200))]
        return [coder.values(TAGS, 1, Command(id=1, action="load", product=id))["p"] for id in ids]

    first = numbers(Coder(codes, memory))
    assert first[:3] == [3, 4, 7]
    assert len(set(first)) == len(first)
    assert numbers(Coder(codes, memory)) == first


def test_operations_are_written_in_order_as_codes_or_names():
    coder = Coder(Codes(operations={"turn": 8}, actions={"process": 20}), _Memory())
    command = Command(id=1, action="process", product="5", operations=("turn",))
    assert coder.values(TAGS, 1, command) == {"a": 20, "p": 5, "o1": 8, "o2": 0}
    named = coder.values(TAGS.model_copy(update={"strings": True}), 1, command)
    assert named == {"a": "process", "p": "5", "o1": "turn", "o2": ""}
