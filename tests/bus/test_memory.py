import itertools

import pytest
from paho.mqtt.client import topic_matches_sub

from bus.memory import MemoryBus
from bus.routing import Router, matches
from bus.transport import Session
from plant_sim.runs.virtual_time import VirtualClock
from tests.bus.ears import Ears


@pytest.fixture
def clock():
    return VirtualClock()


@pytest.fixture
def bus(clock):
    return MemoryBus(clock)


def join(bus, clock, client_id, subscriptions=None, **options):
    ears = Ears()
    connection = bus.connect(Session(client_id, subscriptions or {}, **options), ears)
    assert not ears.events
    clock.run()
    return connection, ears


def test_routing_agrees_with_paho():
    def paths(levels):
        return ["/".join(path) for size in (1, 2, 3) for path in itertools.product(levels, repeat=size)]

    filters = [path for path in paths(["a", "$b", "", "+", "#"]) if path and "#" not in path[:-1]]
    router = Router()
    for topic_filter in filters:
        router.add(topic_filter, topic_filter, 0)
    for topic in filter(None, paths(["a", "$b", ""])):
        expected = {each for each in filters if topic_matches_sub(each, topic)}
        assert set(router.find(topic)) == {each for each in filters if matches(each, topic)} == expected


def test_only_the_last_retained_message_is_kept_and_an_empty_one_clears_it(bus, clock):
    for topic, payload in [("t/a", b"1"), ("t/a", b"2"), ("t/b", b"3"), ("t/b", b"")]:
        bus.publish(topic, payload, retain=True)
    connection, ears = join(bus, clock, "c", {"t/+": 0})
    connection.publish("t/a", b"4", retain=True)
    clock.run()
    assert [(message.payload, message.retained) for message in ears.messages] == [(b"2", True), (b"4", False)]
    assert ears.events[0] == "connected"


def test_a_will_follows_a_kill_but_not_a_close(bus, clock):
    _, watcher = join(bus, clock, "watcher", {"will": 0})
    polite, _ = join(bus, clock, "polite", will=lambda: ("will", b"polite"))
    rude, ears = join(bus, clock, "rude", {"will": 0}, will=lambda: ("will", b"rude"))
    polite.close()
    bus.kill(rude)
    rude.publish("will", b"from the grave")
    clock.run()
    assert (watcher.payloads, bus.retained, ears.events) == ([b"rude"], {"will": b"rude"}, ["connected"])


def test_a_persistent_session_keeps_what_was_not_acknowledged(bus, clock):
    desk, first = join(bus, clock, "desk", {"o": 1}, persistent=True)
    bus.publish("o", b"stored")
    bus.publish("o", b"heard")
    clock.run()
    first.messages[0].ack()
    bus.kill(desk)
    bus.publish("o", b"missed")
    bus.publish("o", b"fleeting", qos=0)
    assert join(bus, clock, "desk", {"o": 1}, persistent=True)[1].payloads == [b"heard", b"missed"]


def test_a_second_client_with_the_same_id_takes_over(bus, clock):
    _, first = join(bus, clock, "twin", {"t": 0})
    _, second = join(bus, clock, "twin", {"t": 0})
    bus.publish("t", b"x")
    clock.run()
    assert (first.events, second.payloads) == (["connected", "disconnected"], [b"x"])
