from random import Random

from bus.transport import Session
from plant_sim.faults.network import Network, Weather
from plant_sim.runs.virtual_time import VirtualClock
from tests.bus.ears import Ears


def joined(network, client_id, **options):
    machine, ears = network.machine(), Ears()
    connection = machine.connect(Session(client_id, {"t": 1}, **options), ears)
    network.clock.run()
    return machine, connection, ears


def test_a_partition_is_silent_until_noticed_and_nothing_crosses_it_later():
    network = Network(clock := VirtualClock(), Random(0))
    *_, watcher = joined(network, "watcher")
    machine, cut, ears = joined(network, "cut", will=lambda: ("t", b"will"))
    machine.deaf = machine.mute = True
    cut.publish("t", b"lost")
    clock.run()
    assert (ears.online, watcher.payloads) == (True, [])
    machine.disconnect(will=True)
    machine.deaf = machine.mute = False
    machine.reconnect()
    clock.run()
    assert ears.events == ["connected", "disconnected", "connected", "message"]
    assert watcher.payloads == [b"will"]


def test_a_broker_that_restarts_keeps_nothing_and_clients_subscribe_again():
    network = Network(clock := VirtualClock(), Random(0))
    *_, ears = joined(network, "c", persistent=True, will=lambda: ("t", b"will"))
    network.broker.publish("t", b"old", retain=True)
    network.restart_broker(1)
    clock.run()
    network.broker.publish("t", b"new")
    clock.run()
    assert (ears.payloads, network.broker.retained) == ([b"new"], {})


def arrivals(weather, seed=0):
    network = Network(clock := VirtualClock(), Random(seed))
    *_, ears = joined(network, "c")
    network.weather = weather
    for number in range(1000):
        network.broker.publish("t", b"%d" % number)
    clock.run()
    return [int(payload) for payload in ears.payloads]


def test_each_fault_does_what_it_says_and_no_more():
    sent = list(range(1000))
    assert arrivals(Weather()) == sent
    assert 850 < len(arrivals(Weather(loss=0.1))) < 950
    doubled = arrivals(Weather(duplication=0.1))
    assert (1050 < len(doubled) < 1150, set(doubled)) == (True, set(sent))
    for shuffled in (arrivals(Weather(delay=1)), arrivals(Weather(stragglers=0.1))):
        assert shuffled != sent == sorted(shuffled)


def test_a_seed_replays_its_faults():
    first, again, other = (arrivals(Weather(0.1, 0.1, 0.1, 0.1), seed) for seed in (1, 1, 2))
    assert first == again != other
