"""The controller, inside an asyncio program."""

import asyncio
import logging
import os
from dataclasses import fields
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

from agents.host.supervisor import DEFAULT_LEASE, Role, Supervisor
from agents.settings import Settings
from agents.store.address import Database, read_address
from branchline.files import load_gateways
from branchline.files.models import as_layout
from bus.broker import DEFAULT_URL, Broker
from bus.topics import Topics
from bus.transport import BusError
from pta_mpc.model.errors import InputError, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.values import MAX_AMOUNT
from pta_mpc.policies.registry import check_policy

log = logging.getLogger("branchline")

MAX_SHARDS = 256
MIN_LEASE, MAX_LEASE = 0.5, 600.0
START_TIMEOUT = 30.0
"""Seconds in which a host that has reached its broker must have won its shard."""
_POLL = 0.02


class Controller:
    """The controller of `branchline run`, for as long as an `async with` block lasts.

    The block is entered once orders are taken, or a standby is waiting its turn. If the controller has
    to stop, as on a full disk, the block is cancelled and the cause is raised from it.

    >>> import asyncio, branchline as bl, networkx as nx
    >>> layout = bl.Layout.from_networkx(nx.DiGraph([("in", "out")]))
    >>> async def main():
    ...     async with bl.Controller(layout, url, state="state", policy="cost") as controller:
    ...         print(controller.role)
    >>> asyncio.run(main())
    active
    """

    def __init__(
        self,
        layout: Layout | str | os.PathLike[str],
        broker: Broker | str = DEFAULT_URL,
        *,
        state: str | os.PathLike[str] | None = None,
        gateways: str | os.PathLike[str] | None = None,
        standby: bool = False,
        lease: float = DEFAULT_LEASE,
        wait: bool = True,
        speed: float = 1,
        origin: float = 0,
        **settings: Any,
    ) -> None:
        """`settings` are the flags of `branchline run`, such as `policy`, `beta`, `prefix` or `shadow`.

        `state` is a folder or a PostgreSQL URL. Part I of N is `shard=I, shards=N`. With `wait=False` the
        block is entered at once, and a broker or database that cannot be reached is no error: the
        controller keeps trying. For simulated equipment, time can run at `speed` from the Unix time `origin`.
        """
        self.layout = as_layout(layout)
        """The plant that it controls."""
        checked = _checked(settings)
        Topics(self.layout.name, checked.prefix)
        if checked.shadow and state:
            raise InputError("--shadow only imagines its moves, so it must not keep them; leave out --state")
        if not 0 < speed <= MAX_AMOUNT:
            raise InputError(f"speed: give a finite number above 0, not {speed}")
        place = read_address(state) if state else None
        if standby and not isinstance(place, Database):
            raise InputError("--standby needs a state that the hosts share; give --state postgresql://…")
        if not MIN_LEASE <= lease <= MAX_LEASE:
            raise InputError(f"lease: give from {MIN_LEASE:g} to {MAX_LEASE:g} seconds, not {lease}")
        port = None
        if gateways:
            from agents.gateways.tag_port import gateway_port

            port = gateway_port(
                load_gateways(gateways, self.layout), may_write=lambda: self._supervisor.may_send()
            )
        self._broker = Broker.from_url(broker) if isinstance(broker, str) else broker
        self._supervisor: Supervisor = Supervisor(
            self.layout, self._broker, checked, place, port, standby, lease, speed, origin
        )
        self._wait = wait
        self._forgetful = not state and not checked.shadow
        self._task: asyncio.Task[None] | None = None
        self._block: asyncio.Task[Any] | None = None
        self._interrupted: asyncio.Task[Any] | None = None

    @property
    def role(self) -> Role:
        """`active` while it commands the plant; otherwise `connecting`, `standby`, `paused` or `stopped`."""
        return self._supervisor.role if self._task and not self._task.done() else "stopped"

    async def __aenter__(self) -> Self:
        if self._task:
            raise RuntimeError("this Controller is running already")
        supervisor = self._supervisor
        supervisor.patient, supervisor.begun = not self._wait, False
        task = self._task = asyncio.create_task(supervisor.run())
        try:
            claiming = 0.0
            while not task.done() and (not supervisor.begun or (self._wait and self.role == "connecting")):
                await asyncio.wait([task], timeout=_POLL)
                claiming += _POLL if supervisor.host else 0
                if claiming > START_TIMEOUT:
                    cause = "does not pass on the controller's heartbeat; check its access rules"
                    raise BusError(f"{self._broker} {cause}")
            if task.done():
                task.result()
        except BaseException:
            await self._stop()
            raise
        if self._forgetful:
            log.warning("no --state: after a restart, unfinished products will wait for an operator")
        supervisor.patient = True
        self._block = asyncio.current_task()
        task.add_done_callback(self._interrupt)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._block = None
        if interrupted := self._interrupted:
            self._interrupted = None
            interrupted.uncancel()
        await self._stop()

    def _interrupt(self, task: asyncio.Task[None]) -> None:
        if self._block and not task.cancelled() and self._block.cancel():
            self._interrupted = self._block

    async def _stop(self) -> None:
        task, self._task = self._task, None
        if task:
            task.cancel()
            await asyncio.wait([task])
            if not task.cancelled() and (error := task.exception()):
                raise error from error.__cause__


def _checked(given: dict[str, Any]) -> Settings:
    names = [field.name for field in fields(Settings)]
    for name in given.keys() - names:
        raise InputError(unknown("setting", name, names))
    check_policy(given.get("policy", "pcm"))
    try:
        settings = TypeAdapter(Settings).validate_python(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from None
    for name in given:
        if isinstance(number := getattr(settings, name), int | float) and not 0 <= number <= MAX_AMOUNT:
            raise InputError(f"{name}: give a finite number from 0 up, not {number}")
    if not settings.shard < settings.shards <= MAX_SHARDS:
        raise InputError(f"shard: count from 0 to shards - 1, with at most {MAX_SHARDS} shards")
    return settings
