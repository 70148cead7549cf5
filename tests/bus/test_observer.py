from random import Random

import pytest

from bus.memory import MemoryBus
from bus.messages import Cancel, Presence, ProductStatus, Reply
from bus.observer import Observer
from bus.requests import WINDOW, Requester
from bus.topics import Topics
from plant_sim.faults.network import Network, Weather
from plant_sim.runs.virtual_time import VirtualClock
from pta_mpc.model.order import WorkOrder

TOPICS = Topics("plant")


@pytest.fixture
def clock():
    return VirtualClock()


def status(version):
    order = WorkOrder(id="a/b", start="in", steps=("out",))
    return ProductStatus(id="a/b", status="queued", at=None, path=(), route=(), version=version, order=order)


def test_a_late_or_malformed_status_changes_nothing_and_an_empty_one_removes(clock):
    bus = MemoryBus(clock)
    observer = Observer(bus, TOPICS)
    clock.run()
    for payload in (status(2).encode(), status(1).encode(), b"{"):
        bus.publish(TOPICS.product_status("a/b"), payload)
    clock.run()
    assert (observer.products, observer.unreadable) == ({"a/b": status(2)}, 1)
    bus.publish(TOPICS.product_status("a/b"), b"")
    clock.run()
    assert not observer.products


def test_a_refused_twin_does_not_hide_the_host(clock):
    bus = MemoryBus(clock)
    observer = Observer(bus, TOPICS)
    clock.run()
    for instance, phase in (("host", "active"), ("twin", "claiming"), ("twin", "gone")):
        bus.publish(TOPICS.presence(0), Presence(shard=0, shards=1, instance=instance, phase=phase).encode())
    clock.run()
    assert observer.hosts[0].instance == "host"


def test_on_a_bad_network_each_request_is_answered_once_and_few_are_open(clock):
    network = Network(clock, Random(1))
    network.weather, bus = Weather(loss=0.3, duplication=0.3, delay=0.2, stragglers=0.1), network.broker
    requester, answers, seen = Requester(network.machine(), TOPICS, clock), [], set()

    def serve(topic, payload):
        if topic == TOPICS.cancel:
            request = Cancel.decode(payload)
            seen.add(request.id)
            assert len(seen) - len(answers) <= WINDOW
            answer = Reply(request=request.request, ok=False, cause=request.id)
            bus.publish(TOPICS.reply(request.reply_to), answer.encode())

    bus.taps.append(serve)
    tickets = [requester.send(TOPICS.cancel, Cancel(id=str(n)), answers.append) for n in range(1000)]
    requester.withdraw(tickets[900:])
    clock.run()
    assert sorted(int(answer.cause) for answer in answers) == list(range(900))
