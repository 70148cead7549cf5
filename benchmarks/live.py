"""The controller on Mosquitto with durability on, beside bare paho on the same broker in the same run."""

import asyncio
import socket
import statistics
import tempfile
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import click
import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bus.messages import ProductStatus
from bus.mosquitto import MosquittoBroker
from plant_sim.faults.real_processes import Trial, parallel_lines, through, trial
from pta_mpc.model.layout import Layout
from pta_mpc.model.order import WorkOrder

Figure = TypeVar("Figure")

LINES, LENGTH, PRODUCTS = 20, 10, 200
RUNNING = 100
MESSAGES, IN_FLIGHT, ROUND_TRIPS = 5000, 100, 500
PAYLOAD = b'{"id":17,"action":"move","product":"p1","to":"q2"}'


def bare_client(url: str, topic: str) -> Client:
    address, client, subscribed = urlsplit(url), Client(CallbackAPIVersion.VERSION2), []
    client.connect(address.hostname, address.port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.subscribe(topic, 1)
    while not subscribed:
        client.loop()
    return client


async def bare_rate(url: str, _folder: Path) -> float:
    """QoS 1 messages a second, each published and received."""
    client, received = bare_client(url, "bare"), []

    def receive(*_: object) -> None:
        received.append(True)
        client.publish("bare", PAYLOAD, 1)

    client.on_message = receive
    start = time.perf_counter()
    for _ in range(IN_FLIGHT):
        client.publish("bare", PAYLOAD, 1)
    while len(received) < MESSAGES:
        client.loop()
    return MESSAGES / (time.perf_counter() - start)


async def bare_round_trip(url: str, _folder: Path) -> float:
    """The median seconds from a request to another client's reply."""
    asker, echo, replies, times = bare_client(url, "pong"), bare_client(url, "ping"), [], []
    echo.on_message = lambda *_: echo.publish("pong", PAYLOAD, 1)
    asker.on_message = lambda *_: replies.append(True)
    echo.loop_start()
    for number in range(ROUND_TRIPS):
        start = time.perf_counter()
        asker.publish("ping", PAYLOAD, 1)
        while len(replies) <= number:
            asker.loop()
        times.append(time.perf_counter() - start)
    echo.disconnect()
    echo.loop_stop()
    return statistics.median(times)


async def moves_per_second(url: str, folder: Path, shards: int = 1) -> float:
    async with trial(parallel_lines(LINES, LENGTH), url, folder, shards, watch=False) as running:
        running.cluster.start()
        await running.ready()
        start = time.perf_counter()
        running.bench.submit(through(PRODUCTS))
        await running.until(lambda: not running.ledger.unfinished(), "delivery", patience=600)
        return running.ledger.moves / (time.perf_counter() - start)


async def busy_plant(url: str, folder: Path, lines: int, shards: int = 1) -> tuple[float, float, float]:
    """With all lines at work: moves a second, the hosts' CPU seconds a move, and their resident bytes."""
    async with trial(parallel_lines(lines, LENGTH), url, folder, shards, watch=False) as running:
        running.cluster.start()
        await running.ready()
        hosts = [psutil.Process(host.pid) for host in running.cluster.hosts]
        start, used = time.perf_counter(), sum(sum(host.cpu_times()[:2]) for host in hosts)
        running.bench.submit(
            WorkOrder(id=f"p{number}", start=f"a{number % lines}-0", steps=("out",))
            for number in range(2 * PRODUCTS)
        )
        await running.until(lambda: not running.ledger.unfinished(), "delivery", patience=600)
        moves, seconds = running.ledger.moves, time.perf_counter() - start
        used = sum(sum(host.cpu_times()[:2]) for host in hosts) - used
        return moves / seconds, used / moves, sum(host.memory_info().rss for host in hosts)


def cells(count: int) -> Layout:
    """In each cell products stay at `in` for an hour, and then have the choice of `left` and `right`."""
    stations, links = [{"id": "out", "capacity": "unlimited"}], []
    for cell in range(count):
        stations.append({"id": f"in{cell}", "duration": 3600, "capacity": "unlimited"})
        for side in (f"left{cell}", f"right{cell}"):
            stations.append({"id": side, "capacity": "unlimited"})
            links += [{"from": f"in{cell}", "to": side}, {"from": side, "to": "out"}]
    return Layout.model_validate({"name": "cells", "stations": stations, "links": links})


async def reroute_times(url: str, folder: Path, affected: int) -> list[float]:
    """Seconds from publishing a failure to receiving the new route, for each product that it affects."""
    count = RUNNING // affected
    async with trial(cells(count), url, folder) as running:
        running.cluster.start()
        await running.ready()
        running.bench.submit(
            WorkOrder(id=f"p{number}", start=f"in{number % count}", steps=("out",))
            for number in range(RUNNING)
        )
        await running.until(
            lambda: sum(each.inside for each in running.products.values()) == RUNNING, "loads"
        )
        times = []
        # Few rounds, since a station that fails five times in ten seconds is held down as flapping.
        for _ in range(2 if count > 4 else 4):
            for cell in range(count):
                times += await _reroute(running, running.products[f"p{cell}"].route[1], affected)
        return times


async def _reroute(running: Trial, station: str, affected: int) -> list[float]:
    waiting = {each.id for each in running.products.values() if station in each.route}
    assert len(waiting) == affected
    times, done = [], asyncio.Event()

    def note(status: ProductStatus) -> None:
        if status.id in waiting and status.route and station not in status.route:
            times.append(time.perf_counter() - start)
            waiting.remove(status.id)
            if not waiting:
                done.set()

    running.on_status = note
    start = time.perf_counter()
    running.bench.fail(station)
    await asyncio.wait_for(done.wait(), 60)
    running.bench.repair(station)
    await running.until(lambda: running.health[station] == "up", "the repair")
    await asyncio.sleep(0.03 if affected == 1 else 0.5)
    return times


def on_fresh_broker(measure: Callable[..., Coroutine[Any, Any, Figure]], *arguments: int) -> Figure:
    with MosquittoBroker() as broker, tempfile.TemporaryDirectory() as folder:
        return asyncio.run(measure(broker.url, Path(folder), *arguments))


def best(rounds: int, measure: Callable[..., Coroutine[Any, Any, Figure]], *arguments: int) -> Figure:
    return max(on_fresh_broker(measure, *arguments) for _ in range(rounds))


def moves(rounds: int) -> None:
    bare = best(rounds, bare_rate)
    click.echo(f"bare paho: {bare:.0f} messages/s")
    rates = {
        "all orders from one station": best(rounds, moves_per_second),
        f"{LINES} lines at work": best(rounds, busy_plant, LINES)[0],
    }
    for name, rate in rates.items():
        click.echo(f"{name}: {rate:.0f} moves/s, 1/{bare / rate:.1f} of bare paho (target: 1/8)")


def failure(rounds: int) -> None:
    trip = min(on_fresh_broker(bare_round_trip) for _ in range(rounds))
    click.echo(f"bare round trip: {trip * 1000:.2f} ms")
    for affected in (1, RUNNING):
        times = min((on_fresh_broker(reroute_times, affected) for _ in range(rounds)), key=statistics.median)
        median, p99 = statistics.median(times), statistics.quantiles(times, n=100)[98]
        click.echo(
            f"failure to new route, {affected} of {RUNNING} affected: median {median * 1000:.1f} ms, "
            f"{median / trip:.1f} round trips (target: 15); p99 {p99 * 1000:.1f} ms"
        )


def size(rounds: int) -> None:
    for lines, shards in ((LINES, 1), (10 * LINES, 1), (LINES, 2)):
        rate, cpu, resident = best(rounds, busy_plant, lines, shards)
        click.echo(
            f"{lines * LENGTH:,} stations on {shards} host(s): {rate:.0f} moves/s, "
            f"{cpu * 1000:.2f} ms of CPU a move, {resident / 2**20:.0f} MB"
        )


FIGURES = {"moves": moves, "failure": failure, "size": size}


@click.command(help=__doc__)
@click.argument("figures", nargs=-1, type=click.Choice(list(FIGURES)))
@click.option("--rounds", default=2, show_default=True, help="Each figure is the best of this many.")
def main(figures: tuple[str, ...], rounds: int) -> None:
    for name in figures or FIGURES:
        FIGURES[name](rounds)


if __name__ == "__main__":
    main()
