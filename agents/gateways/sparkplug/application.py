"""The host application: its own connection, its STATE, and commands to nodes and devices."""

import json
import uuid
from collections.abc import Iterable
from functools import partial

from agents.gateways.config import Sparkplug
from agents.gateways.machine import Machine
from agents.gateways.sparkplug.node import Node
from agents.gateways.sparkplug.wire import BOOLEAN, Metric, encode
from agents.gateways.writes import Answer, Refusal, Values
from agents.port import PortContext
from bus.messages import Unreadable
from bus.transport import Connection, Message, Session

NAMESPACE = "spBv1.0"
_FROM_NODES = ("NBIRTH", "NDATA", "NDEATH")
_FROM_DEVICES = ("DBIRTH", "DDATA", "DDEATH")


def _place(machine: Machine) -> tuple[str, str, str]:
    group, node, device, *_ = (*(machine.gateway.device or "").split("/"), "")
    return group, node, device


class HostApplication:
    def __init__(self, settings: Sparkplug, machines: Iterable[Machine], context: PortContext) -> None:
        self._settings, self._context = settings, context
        self._state = f"{NAMESPACE}/STATE/{settings.host_id}" + (f"-{context.shard}" if context.shard else "")
        self._nodes: dict[tuple[str, str], Node] = {}
        self._connection: Connection | None = None
        self._connected_at = 0
        for machine in machines:
            group, name, device = _place(machine)
            if (group, name) not in self._nodes:
                self._nodes[group, name] = Node(settings, context, partial(self._ask_rebirth, group, name))
            self._nodes[group, name].machines.setdefault(device, []).append(machine)
            machine.refresh = self._nodes[group, name].request_rebirth

    def start(self) -> None:
        """Only once the host holds its shard: the STATE of a rival would end the rightful host's."""
        if self._connection or not self._nodes:
            return
        filters = {f"{NAMESPACE}/{group}/+/{name}/#": 0 for group, name in self._nodes}
        session = Session(f"bl-sp-{uuid.uuid4().hex[:16]}", filters)
        if not self._context.shadow:
            session = Session(session.client_id, {self._state: 1, **filters}, will=self._will)
        self._connection = self._context.connect(session, self._received, self._connected, self._disconnected)

    def close(self) -> None:
        if self._connection:
            self._announce(online=False)
            self._connection.close()

    def write(self, machine: Machine, values: Values, answer: Answer) -> None:
        group, name, device = _place(machine)
        if (birth := self._nodes[group, name].births.get(device)) is None:
            return
        topic = f"{NAMESPACE}/{group}/DCMD/{name}/{device}" if device else f"{NAMESPACE}/{group}/NCMD/{name}"
        refusal = None
        try:
            self._command(topic, birth.command(values))
        except ValueError as error:
            self._context.drop(topic, "refused write", str(error))
            refusal = Refusal(str(error), id_unwritten=True)
        self._context.call_later(0, partial(answer, refusal))

    def _command(self, topic: str, metrics: list[Metric]) -> None:
        if self._connection:
            self._connection.publish(topic, encode(metrics, self._milliseconds()), qos=0)

    def _ask_rebirth(self, group: str, name: str) -> None:
        if self._settings.rebirth_in_shadow or not self._context.shadow:
            self._command(
                f"{NAMESPACE}/{group}/NCMD/{name}", [Metric("Node Control/Rebirth", None, BOOLEAN, True)]
            )

    def _milliseconds(self) -> int:
        return int(self._context.now() * 1000)

    def _will(self) -> tuple[str, bytes]:
        self._connected_at = max(self._milliseconds(), self._connected_at + 1)
        return self._state, self._state_payload(online=False)

    def _state_payload(self, online: bool) -> bytes:
        return json.dumps({"online": online, "timestamp": self._connected_at}).encode()

    def _announce(self, online: bool) -> None:
        if self._connection and not self._context.shadow:
            self._connection.publish(self._state, self._state_payload(online), retain=True)

    def _connected(self) -> None:
        self._announce(online=True)
        for node in self._nodes.values():
            node.request_rebirth()

    def _disconnected(self) -> None:
        for node in self._nodes.values():
            node.end("the Sparkplug connection is lost")

    def _received(self, message: Message) -> None:
        if message.topic == self._state:
            if not message.retained and not _says_online(message.payload):
                self._announce(online=True)
            return
        _, group, kind, name, *rest = message.topic.split("/")
        # Nothing of a node's is retained by the rules, and an old birth must not pass for life.
        if kind in (_FROM_DEVICES if rest else _FROM_NODES) and not message.retained:
            try:
                self._nodes[group, name].receive(kind, "/".join(rest) or ("/" if rest else ""), message)
            except Unreadable as error:
                self._context.drop(message.topic, "malformed", str(error))


def _says_online(payload: bytes) -> bool:
    try:
        return json.loads(payload)["online"] is True
    except (ValueError, LookupError, TypeError, RecursionError):
        return False
