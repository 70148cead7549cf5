"""A Dask scheduler as an executor, with plain words for what can go wrong with it."""

import time
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import Executor, Future
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

from pta_mpc.model.errors import InputError

CONNECT_TIMEOUT = 10.0
WORKER_TIMEOUT = 60.0
"""Seconds for which a study waits while the scheduler has no worker."""
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class Cluster(Executor):
    """Dask itself gives the work of a worker that has died to another."""

    def __init__(self, address: str) -> None:
        try:
            distributed = import_module("distributed")
        except ImportError:
            raise InputError("a cluster needs Dask; install branchline[dask]") from None
        self._name = f"the Dask scheduler at {address}"
        if not address.rpartition(":")[2].isdecimal():
            raise InputError(f"give a Dask scheduler's address as tcp://HOST:PORT, not {address!r}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                self._client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            raise InputError(f"cannot reach {self._name}: {cause}") from None
        self._executor: Executor = self._client.get_executor(pure=False)
        self._killed = distributed.KilledWorker
        self._staffed = time.monotonic()
        found = self._client.get_versions()
        for name, there in {"the scheduler": found["scheduler"], **found["workers"]}.items():
            if (theirs := there["packages"].get("distributed")) != distributed.__version__:
                self.shutdown()
                raise InputError(
                    f"{name} has another version of Dask: {theirs}, not {distributed.__version__}; "
                    "install the same everywhere"
                )

    def submit(
        self, function: Callable[Arguments, Value], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Value]:
        self.check(())
        return self._executor.submit(function, *args, **kwargs)

    def check(self, done: Collection[Future[Any]]) -> None:
        """Raises `InputError` if the study cannot go on. `done` has just ended."""
        if self._client.status != "running" or any(future.cancelled() for future in done):
            raise InputError(f"{self._name} has gone away, or has cancelled the study")
        if any(isinstance(future.exception(), self._killed) for future in done):
            raise InputError(f"the same runs have killed several workers of {self._name}; see their logs")
        if done:
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > WORKER_TIMEOUT:
            if not self._client.nthreads():
                raise InputError(f"{self._name} has had no worker, nor a result, for {WORKER_TIMEOUT:g} s")
            self._staffed = time.monotonic()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """The scheduler then drops what is left of this study, and runs on."""
        self._client.close()
