"""Request and reply on our bus beside mango-agents, on one Mosquitto, at QoS 1 with TCP_NODELAY.

Needs `pip install mango-agents`.
"""

import asyncio
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import click

from bus.broker import Broker
from bus.messages import Command, Result
from bus.mosquitto import MosquittoBroker
from bus.mqtt import MqttBus
from bus.transport import BusError, Message, Session

TARGET = 1.3
Ask = Callable[[int], object]
Answered = Callable[[int], None]


class Peer:
    def __init__(self, received: Callable[[Message], None]) -> None:
        self.received = received
        self.ready = asyncio.Event()

    def connected(self) -> None:
        self.ready.set()

    def disconnected(self) -> None:
        raise RuntimeError("the broker went away")

    def troubled(self, error: BusError) -> None:
        raise error


@asynccontextmanager
async def ours(broker: Broker, answered: Answered) -> AsyncIterator[Ask]:
    def serve(message: Message) -> None:
        server.publish("reply", Result(id=Command.decode(message.payload).id, outcome="done").encode())

    bus = MqttBus(broker)
    serving, asking = Peer(serve), Peer(lambda message: answered(Result.decode(message.payload).id))
    server = bus.connect(Session("server", {"request": 1}), serving)
    client = bus.connect(Session("client", {"reply": 1}), asking)
    await serving.ready.wait()
    await asking.ready.wait()
    yield lambda id: client.publish("request", Command(id=id, action="move", product="p1", to="q2").encode())
    client.close()
    server.close()
    await bus.drain()


@asynccontextmanager
async def theirs(broker: Broker, answered: Answered) -> AsyncIterator[Ask]:
    import mango

    def send(agent: Any, content: object, address: object) -> None:
        # A bare task is quicker than mango's scheduler.
        task = asyncio.ensure_future(agent.send_message(content, address, qos=1))
        sending.add(task)
        task.add_done_callback(sending.discard)

    class Server(mango.Agent):
        def handle_message(self, content: Any, meta: Any) -> None:
            send(self, {"id": content["id"], "outcome": "done"}, mango.sender_addr(meta))

    class Asker(mango.Agent):
        def handle_message(self, content: Any, meta: Any) -> None:
            answered(content["id"])

    sending: set[asyncio.Future[Any]] = set()
    containers = [
        mango.create_mqtt_container((broker.host, broker.port), name) for name in ("mango-a", "mango-b")
    ]
    server, asker = containers[0].register(Server()), containers[1].register(Asker())
    async with mango.activate(*containers):
        for container in containers:
            container.mqtt_client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield lambda id: send(asker, {"id": id, "action": "move", "product": "p1", "to": "q2"}, server.addr)


async def rate(contender: Any, broker: Broker, requests: int, at_once: int) -> float:
    """Requests answered a second, with `at_once` of them open."""
    answers: set[int] = set()
    done = asyncio.Event()

    def answered(id: int) -> None:
        answers.add(id)
        if id + at_once <= requests:
            ask(id + at_once)
        if len(answers) == requests:
            done.set()

    async with contender(broker, answered) as ask:
        start = time.perf_counter()
        for id in range(1, at_once + 1):
            ask(id)
        await asyncio.wait_for(done.wait(), 120)
        return requests / (time.perf_counter() - start)


@click.command()
@click.option("--requests", type=click.IntRange(100), default=2000, show_default=True)
@click.option("--rounds", type=click.IntRange(1), default=5, show_default=True, help="The best one counts.")
def main(requests: int, rounds: int) -> None:
    """Print both rates and their ratio. Exits with 1 if the target is missed."""
    ratios = []
    with MosquittoBroker() as running:
        broker = Broker(running.host, running.port)
        for at_once in (1, 100):
            best = dict.fromkeys((ours, theirs), 0.0)
            for _ in range(rounds):
                for contender in best:
                    measured = asyncio.run(rate(contender, broker, requests, at_once))
                    best[contender] = max(best[contender], measured)
            ratios.append(best[ours] / best[theirs])
            click.echo(
                f"{at_once:3} open: ours {best[ours]:,.0f}/s, mango-agents {best[theirs]:,.0f}/s, "
                f"ratio {ratios[-1]:.2f} (target {TARGET})"
            )
    raise SystemExit(min(ratios) < TARGET)


if __name__ == "__main__":
    main()
