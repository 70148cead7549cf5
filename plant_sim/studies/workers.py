"""Spreading the seeds of a study over processes, or over the workers of any executor."""

import hashlib
import logging
import multiprocessing
import pickle
import platform
import signal
import threading
import zlib
from collections.abc import Callable, Collection, Generator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing
from functools import cache
from importlib import metadata
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from plant_sim.runs.policies import pack_policies, unpack_policies
from plant_sim.studies.cluster import Cluster
from pta_mpc.model.errors import InputError

Row = TypeVar("Row")
LARGEST_BATCH = 20
MAX_IN_FLIGHT = 1000
ASSUMED_WORKERS = 32
"""An executor does not tell how many it has."""
_ADVICE = "install the same Branchline and Python on every worker"

log = logging.getLogger(__name__)
_one_at_a_time = threading.Lock()
"""A worker's threads share its policies, and two studies may give one name to different functions."""


def spread(
    play: Callable[[range], list[Row]],
    seeds: range,
    workers: int | Executor,
    policies: Collection[str],
    progress: Callable[[int], None],
) -> list[Row]:
    """A row for each seed, in order, from that many processes or from an executor, which stays open."""
    width = workers if isinstance(workers, int) else ASSUMED_WORKERS
    size = max(1, min(LARGEST_BATCH, len(seeds) // (10 * width)))
    batches = [seeds[first : first + size] for first in range(0, len(seeds), size)]
    rows: dict[range, list[Row]] = {}

    def take(batch: range, played: list[Row]) -> None:
        rows[batch] = played
        progress(len(batch))

    def gather(executor: Executor, expected: str | None) -> None:
        with closing(_results(executor, _sender(executor, play, policies, expected), batches)) as results:
            for batch, played in results:
                take(batch, played)

    try:
        if not isinstance(workers, int):
            gather(workers, version())
        elif (jobs := min(workers, len(batches))) > 1:
            # A fork would copy the progress bar's thread in mid-write. Ctrl-C is for the parent alone.
            spawn = multiprocessing.get_context("spawn")
            pool = ProcessPoolExecutor(jobs, spawn, signal.signal, (signal.SIGINT, signal.SIG_IGN))
            try:
                gather(pool, None)
            finally:
                pool.shutdown(cancel_futures=True)
    except BrokenExecutor:
        log.warning("a worker has died and stopped its pool, so the remaining runs are made in this process")
    for batch in batches:
        if batch not in rows:
            take(batch, play(batch))
    return [row for batch in batches for row in rows[batch]]


def _results(
    executor: Executor, send: Callable[[range], Future[list[Row]]], batches: list[range]
) -> Generator[tuple[range, list[Row]], None, None]:
    unsent = iter(batches)
    sent: dict[Future[list[Row]], range] = {}
    try:
        while True:
            for batch in islice(unsent, MAX_IN_FLIGHT - len(sent)):
                sent[send(batch)] = batch
            if not sent:
                return
            done, _ = wait(sent, 1, FIRST_COMPLETED)
            if isinstance(executor, Cluster):
                executor.check(done)
            for future in done:
                if isinstance(error := future.exception(), ImportError):
                    raise InputError(f"a worker has another version or none ({error}); {_ADVICE}")
                yield sent.pop(future), future.result()
    finally:
        for future in sent:
            future.cancel()


def _sender(
    executor: Executor, play: Callable[[range], list[Row]], policies: Collection[str], expected: str | None
) -> Callable[[range], Future[list[Row]]]:
    if type(executor) is ThreadPoolExecutor:
        return lambda batch: executor.submit(play, batch)
    parcel = zlib.compress(pickle.dumps((pack_policies(policies), play)))
    return lambda batch: executor.submit(pickle.loads, pickle.dumps(_Errand(expected, parcel, batch)))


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
