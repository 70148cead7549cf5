"""What the tests of a plant's mishaps share."""

from agents.store.records import MemoryStore
from tests.agents.rig import layout_of

TWO_LINES = layout_of("in a b out", "in c out", stations={"c": {"price": 9}})


def crash(rig):
    rig.host.kill()
    for connection in rig.host.connections.all:
        rig.bus.kill(connection)
    rig.run(0)


def restart(rig, store):
    crash(rig)
    rig.store = store
    rig.start()


def copy_of(store):
    copy = MemoryStore()
    copy.identity = store.identity
    copy.commit({(kind, key): body for kind in store._records for key, body in store.load(kind).items()})
    return copy


def ignoring(station, action, product="p1"):
    """Equipment that never gets to this command."""
    return lambda at, command: (
        None if (at, command["action"], command["product"]) == (station, action, product) else "done"
    )


def obey(rig):
    rig.outcome = lambda station, command: "done"


def carry(rig, product, source, target):
    rig.inside[source].remove(product)
    rig.inside[target].add(product)


def told(rig, product):
    return [(at, command["action"]) for _, at, command in rig.commands if command["product"] == product]


def held(rig, product):
    """Why it waits for an operator."""
    status = rig.status(product)
    assert (status["status"], status["waiting"]["kind"]) == ("blocked", "operator"), status
    return status["reason"]


def ask(rig, verb, **fields):
    request = str(len(rig.heard["replies/me"]))
    rig.send(f"orders/{verb}", reply_to="me", request=request, **fields)
    rig.run(0)
    return rig.heard["replies/me"][-1]
