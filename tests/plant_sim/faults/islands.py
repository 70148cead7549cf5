"""Two hosts in network namespaces of their own, one of which loses its cable.

Run inside a fresh namespace, which holds the broker and the equipment, so the machine's network is untouched.
"""

import asyncio
import subprocess
import sys
from pathlib import Path

from plant_sim.faults.real_processes import parallel_lines, through, trial

BROKER = "192.0.2.1"


def run(command):
    subprocess.run(command.split(), check=True)


def island(number):
    """Make a namespace with a cable to this one, and give the command prefix that runs a program there."""
    keeper = subprocess.Popen(
        ["unshare", "--net", "sh", "-c", "echo; exec sleep 600"], stdout=subprocess.PIPE
    )
    keeper.stdout.readline()
    enter = f"nsenter --net=/proc/{keeper.pid}/ns/net"
    run(f"ip link add cable{number} type veth peer name eth0 netns {keeper.pid}")
    run(f"ip address add {BROKER} peer 192.0.2.{10 + number} dev cable{number}")
    run(f"ip link set cable{number} up")
    run(f"{enter} ip address add 192.0.2.{10 + number} peer {BROKER} dev eth0")
    run(f"{enter} ip link set eth0 up")
    return enter.split()


async def cut_one_off(folder, islands):
    async with trial(parallel_lines(2, 3, duration=0.05), f"mqtt://{BROKER}:1883", folder, 2) as running:
        ledger = running.ledger
        for host, enter in zip(running.cluster.hosts, islands, strict=True):
            host.command[:0] = enter
            host.start()
        await running.ready()
        running.bench.submit(through(12))
        await running.until(lambda: ledger.holders["a1-1"], "a product on the second host's line")

        run("ip link set cable1 down")
        await running.until(lambda: running.health["a1-0"] == "offline", "its stations to go offline")
        assert ledger.unfinished()
        running.bench.fail("a0-0")
        await running.until(lambda: running.health["a0-0"] == "down", "the first host to work on")
        running.bench.repair("a0-0")

        run("ip link set cable1 up")
        await running.delivered()
        await running.until(lambda: running.health["a1-0"] == "up", "its stations to return")
        print(f"{len(ledger.items)} delivered in {ledger.moves} moves")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    run("ip link set lo up")
    run(f"ip address add {BROKER} dev lo")
    config = folder / "mosquitto.conf"
    config.write_text(f"listener 1883 {BROKER}\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n")
    subprocess.Popen([sys.argv[2], "-c", config])
    asyncio.run(cut_one_off(folder, [island(0), island(1)]))
