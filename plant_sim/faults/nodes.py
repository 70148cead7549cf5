"""The machines that hosts run on in the fault simulation: their disks, clocks and power."""

from collections import deque
from collections.abc import Callable

from agents.host.host import Host
from agents.port import PortFactory
from agents.settings import Settings
from agents.store.records import Changes, MemoryStore
from bus.messages import USABLE, Command, ProductStatus, StationHealth
from plant_sim.faults.ledger import Violation
from plant_sim.faults.network import Network
from plant_sim.runs.virtual_time import SetClock
from pta_mpc.model.layout import Layout

CLOCK_OFFSET = 100_000.0
"""How far the machines' clocks are ahead of the run's at first, so that they can be set back."""


class PowerCut(BaseException):
    """Unwinds a host past its own error handling, as nothing runs after `kill -9`."""

    def __init__(self, node: "Node") -> None:
        self.node = node


class Disk(MemoryStore):
    def __init__(self) -> None:
        super().__init__()
        self.fuse: Callable[[], None] | None = None
        self.burns_after_write = False
        self.commits: deque[Changes] = deque()

    def commit(self, changes: Changes) -> None:
        fuse, self.fuse = self.fuse, None
        if fuse is None or self.burns_after_write:
            super().commit(changes)
            self.commits.append(changes)
        if fuse:
            fuse()

    def copy(self, age: int) -> "Disk":
        """As it was this many commits ago."""
        copy = Disk()
        copy.identity = self.identity
        for changes in list(self.commits)[:-age]:
            copy.commit(changes)
        return copy


class Node:
    """One shard: its disk, and the host that is running on it now."""

    def __init__(
        self,
        layout: Layout,
        network: Network,
        settings: Settings,
        port: PortFactory | None,
        note: Callable[[str], None],
        reported: Callable[[ProductStatus], None],
    ) -> None:
        self.name = f"host {settings.shard}"
        self.disk = Disk()
        self.host: Host | None = None
        self.machine = network.machine()
        self.clock_offset = CLOCK_OFFSET
        self._layout, self._network, self._settings, self._port = layout, network, settings, port
        self._note, self._reported = note, reported
        self._unusable: set[str] = set()

    def start(self) -> None:
        if self.host is None:
            self._note(f"{self.name} starts")
            self._unusable.clear()
            self.disk.fuse = None
            self.machine = self._network.machine(self._published)
            true = self._network.clock
            clock = SetClock(true, self.clock_offset)
            self.host = Host(
                self._layout,
                self.machine,
                clock=clock,
                wall=clock,
                store=self.disk,
                settings=self._settings,
                port=self._port,
                uptime=lambda: (self.name, true.now()),
            )
            self.host.start()

    def end(self, clean: bool, will: bool) -> None:
        if self.host:
            self.disk.fuse = None
            (self.host.stop if clean else self.host.kill)()
            self.machine.power_off(will)
            self.host = None

    def cut_power(self) -> None:
        raise PowerCut(self)

    def _published(self, topic: str, payload: bytes) -> None:
        match self.host.topics.split(topic) if self.host else []:
            case ["products", _, "status"] if payload:
                self._reported(ProductStatus.decode(payload))
            case ["stations", station, "health"] if self.host and station in self.host.stations:
                usable = StationHealth.decode(payload).state in USABLE
                (self._unusable.discard if usable else self._unusable.add)(station)
            case ["equipment", station, "command"]:
                command = Command.decode(payload)
                if command.action in ("load", "move") and (command.to or station) in self._unusable:
                    raise Violation(f"{command.product} is sent into {command.to or station}, which is down")
