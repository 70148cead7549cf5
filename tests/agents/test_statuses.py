from agents.statuses import LONGEST_HOLD, Statuses
from bus.messages import ProductStatus
from bus.topics import Topics
from tests.agents.rig import Rig, layout_of


def line():
    return Rig(layout_of("in a b out", stations={"b": {"duration": 10}}, links={"a b": {"duration": 1}}))


def waits(rig, product):
    heard = rig.heard[f"products/{product}/status"]
    return [(each["at"], each["waiting"]["station"]) for each in heard if each["waiting"]]


def test_a_request_that_is_granted_at_once_is_not_shown_as_a_wait():
    rig = line()
    rig.order("p")
    rig.run()
    assert waits(rig, "p") == [(None, "in")]
    shown = [(each["at"], each["action"]) for each in rig.heard["products/p/status"] if each["action"]]
    assert shown == [(None if c["action"] == "load" else at, c["action"]) for _, at, c in rig.commands]


def test_a_real_wait_is_shown_without_delay():
    rig = line()
    rig.order("first")
    rig.order("second")
    rig.run(4)
    assert (rig.status("second")["at"], rig.status("second")["waiting"]["station"]) == ("a", "b")


def test_a_host_that_is_always_busy_holds_a_status_back_only_briefly():
    now, sent = [0.0], []
    statuses = Statuses(lambda: now[0], Topics("plant"), lambda topic, *_: sent.append(topic))
    statuses.show(ProductStatus.model_construct(id="p", time=0.0), fleeting=True)
    statuses.send(busy=True)
    assert sent == []
    now[0] = LONGEST_HOLD
    statuses.send(busy=True)
    assert sent == ["branchline/plant/products/p/status"]


def test_new_routes_go_out_ahead_of_their_events_and_events_keep_their_order():
    rig = Rig(layout_of("in a out", "in b out", stations={"in": {"duration": 100}}))
    for product in "pq":
        rig.order(product)
    rig.run(1)
    sent = []
    rig.bus.taps.append(lambda topic, _: "/products/" in topic and sent.append(topic.rpartition("/")[2]))
    rig.report("a", "down")
    rig.run(1)
    assert sent == ["status", "status", "events", "events"]
    rig.run()
    assert rig.events("products/p") == ["accepted", "rerouted", "delivered"]
