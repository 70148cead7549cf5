"""Two real hosts on one PostgreSQL state. The one that runs is killed or frozen, and the ledger judges."""

import asyncio
import os
import signal
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from random import Random
from typing import Literal

from plant_sim.faults.real_processes import Trial, parallel_lines, through, trial
from plant_sim.runs.processes import HostProcess

Blow = Literal["kill", "freeze"]

IN_FLIGHT = 12
_STANDING_BY, _WON = "standing by", "won the state"


@asynccontextmanager
async def pair(broker: str, database: str, lease: float, folder: Path) -> AsyncIterator[Trial]:
    options = ["--state", database, "--standby", "--lease", str(lease)]
    async with trial(parallel_lines(3, 3, duration=0.02), broker, folder, options=options) as running:
        running.cluster.hosts.append(running.cluster.add(0))
        running.cluster.start()
        yield running


async def take_over(running: Trial, blow: Blow, random: Random) -> float:
    """Seconds from the blow to the first move that the successor has commanded."""
    ledger, hosts = running.ledger, running.cluster.hosts

    async def work(moves: int) -> None:
        target = ledger.moves + moves

        def loaded_until_done() -> bool:
            if (missing := IN_FLIGHT - len(ledger.unfinished())) > 0:
                running.bench.submit(through(missing, len(ledger.items)))
            return ledger.moves >= target

        await running.until(loaded_until_done, "products to move")

    await running.until(
        lambda: sorted(map(_last_word, hosts)) == [_STANDING_BY, _WON], "a host and a standby"
    )
    await work(random.randint(5, 40))
    await asyncio.sleep(random.random() * 0.03)
    victim, successor = sorted(hosts, key=_last_word, reverse=True)
    before, pid, struck = running.presence[0].instance, victim.pid, time.monotonic()
    assert pid is not None
    if blow == "kill":
        victim.kill()
    else:
        os.kill(pid, signal.SIGSTOP)
    await running.until(
        lambda: _last_word(successor) == _WON and running.presence[0].instance != before, "the takeover"
    )
    await work(1)
    seconds = time.monotonic() - struck
    await work(random.randint(0, 20))
    said = len(victim.log)
    if blow == "kill":
        victim.start()
    else:
        os.kill(pid, signal.SIGCONT)
    await work(10)
    await running.until(lambda: _STANDING_BY in victim.log[said:], "the victim to stand by")
    return seconds


def _last_word(host: HostProcess) -> str:
    """On the election."""
    log = host.log
    return max(("", _STANDING_BY, _WON), key=lambda word: log.rfind(word) if word else -0.5)
