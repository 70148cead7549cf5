"""Spreading the runs of a study over processes, or over the workers of any executor."""

import hashlib
import logging
import multiprocessing
import os
import pickle
import platform
import signal
import threading
import time
import zlib
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from importlib import metadata
from itertools import chain, islice
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from plant_sim.runs.policies import pack_policies, unpack_policies
from plant_sim.studies.cluster import Cluster
from pta_mpc.model.errors import InputError

Row = TypeVar("Row")
BATCH_SECONDS = 0.25
"""Quick runs are sent together, until a batch takes about this long."""
LARGEST_BATCH = 20
MAX_IN_FLIGHT = 1000
"""The batches that an executor has at once. It does not tell how many workers it has."""
_ADVICE = "install the same Branchline and Python on every worker"

log = logging.getLogger(__name__)
_one_at_a_time = threading.Lock()
"""A worker's threads share its policies, and two studies may give one name to different functions."""


class Batch(NamedTuple):
    variant: int
    seeds: range


Played = dict[Batch, list[Row]]
_Timed = tuple[list[Row], float]


class Spread(Generic[Row]):
    """Plays each variant with each seed, the earliest seeds first, so that a study can stop at any time."""

    def __init__(self, plays: Sequence[Callable[[int], Row]], seeds: range, names: Collection[str]) -> None:
        """`names` are those of the policies that workers need."""
        self._plays, self._seeds, self._names = [partial(_timed, play) for play in plays], seeds, names
        self._unsent = self._batches()
        self._sent: dict[Batch, Future[_Timed[Row]] | None] = {}
        self._seconds, self._runs = 0.0, 0

    def over(self, workers: int | Executor) -> Generator[Played[Row], None, None]:
        """Yield what has been played, as it comes or each second. An executor stays open."""
        try:
            if not isinstance(workers, int):
                try:
                    yield from self._gather(workers, MAX_IN_FLIGHT, version())
                finally:
                    for future in filter(None, self._sent.values()):
                        future.cancel()
            elif (jobs := min(workers, len(self._plays) * len(self._seeds))) > 1:
                with _processes(jobs) as pool:
                    yield from self._gather(pool, 2 * jobs, None)
        except BrokenExecutor:
            log.warning(
                "a worker has died and stopped its pool, so the remaining runs are made in this process"
            )
        for batch in chain(self._sent, self._unsent):
            yield {batch: self._note(*self._plays[batch.variant](batch.seeds))}

    def _batches(self) -> Iterator[Batch]:
        rest = self._seeds
        while rest:
            fitting = int(BATCH_SECONDS * self._runs / self._seconds) if self._seconds else 1
            size = max(1, min(LARGEST_BATCH, fitting, self._runs // len(self._plays)))
            yield from (Batch(variant, rest[:size]) for variant in range(len(self._plays)))
            rest = rest[size:]

    def _note(self, rows: list[Row], seconds: float) -> list[Row]:
        self._seconds, self._runs = self._seconds + seconds, self._runs + len(rows)
        return rows

    def _gather(self, executor: Executor, at_once: int, expected: str | None) -> Iterator[Played[Row]]:
        """`expected` is the version that others' workers must have, and None for this program's own pool."""
        send = self._sender(executor, expected)
        while True:
            for batch in islice(self._unsent, at_once - len(self._sent)):
                # The batch must not be lost if the pool turns out to be broken.
                self._sent[batch] = None
                with nullcontext() if expected else _ctrl_c_deferred():
                    self._sent[batch] = send(batch)
            if not self._sent:
                return
            batches = {future: batch for batch, future in self._sent.items() if future}
            done, _ = wait(batches, 1, FIRST_COMPLETED)
            if isinstance(executor, Cluster):
                executor.check(done)
            for future in done:
                if isinstance(error := future.exception(), ImportError):
                    raise InputError(f"a worker has another version or none ({error}); {_ADVICE}")
            played = {batches[future]: self._note(*future.result()) for future in done}
            for batch in played:
                del self._sent[batch]
            yield played

    def _sender(self, executor: Executor, expected: str | None) -> Callable[[Batch], Future[_Timed[Row]]]:
        if type(executor) is ThreadPoolExecutor:
            return lambda batch: executor.submit(self._plays[batch.variant], batch.seeds)
        packed = pack_policies(self._names)
        parcels = [zlib.compress(pickle.dumps((packed, play))) for play in self._plays]
        return lambda batch: executor.submit(
            pickle.loads, pickle.dumps(_Errand(expected, parcels[batch.variant], batch.seeds))
        )


def _timed(play: Callable[[int], Row], seeds: range) -> _Timed[Row]:
    began = time.perf_counter()
    return [play(seed) for seed in seeds], time.perf_counter() - began


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    """Open a pool whose processes end with the block or with this process, even in the middle of a run."""
    # A fork would copy the progress bar's thread in mid-write.
    spawn = multiprocessing.get_context("spawn")
    theirs, ours = spawn.Pipe(duplex=False)
    level = logging.getLogger().level
    with theirs, ProcessPoolExecutor(jobs, spawn, _tether, (theirs, level)) as pool, ours:
        yield pool


def _tether(parent: Connection, log_level: int) -> None:
    """Leave Ctrl-C to the parent, and end this process when the parent closes its end of the pipe."""

    def watch() -> None:
        try:
            parent.poll(None)
        finally:
            os._exit(0)

    logging.getLogger().setLevel(log_level)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A process that is started in this block does not hear Ctrl-C while it loads."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Errand:
    """Is run by being unpickled.

    So a scheduler needs no Branchline, and on a worker without it the task fails, not the worker.
    """

    def __init__(self, *arguments: object) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return run_errand, self._arguments


def run_errand(expected: str | None, parcel: bytes, seeds: range) -> object:
    """Other versions call this, so its name and arguments must stay."""
    if expected not in (None, version()):
        raise InputError(
            f"a worker on {platform.node()} has another version: {version()}, not {expected}; {_ADVICE}"
        )
    policies, play = pickle.loads(zlib.decompress(parcel))
    with _one_at_a_time:
        unpack_policies(policies)
        return play(seeds)


@cache
def version() -> str:
    """With a digest of the code that decides a run, since two checkouts can bear the same number."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("pta_mpc", "bus", "agents", "plant_sim"):
        for file in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    try:
        number = metadata.version("branchline")
    except metadata.PackageNotFoundError:
        number = "unnumbered"
    python = platform.python_version().rpartition(".")[0]
    return f"Branchline {number} ({digest.hexdigest()[:8]}) on Python {python}"
