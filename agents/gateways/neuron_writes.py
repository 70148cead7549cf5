"""Writes through EMQX Neuron, which takes a request for each tag and answers each on a topic of its own."""

import json
import uuid
from dataclasses import dataclass

from agents.gateways.config import Commands
from agents.gateways.writes import Answer, Refusal, Values, encode
from agents.port import PortContext
from bus.transport import Message

MAX_OPEN = 10_000
"""The number of requests whose answers are waited for. Beyond it, the oldest is forgotten."""
_BEFORE_THE_DEVICE = (2003, 2106, 2201, 3004, 3007)
"""Neuron's errors for an unknown node, group or tag, a read-only tag and a wrong type."""


@dataclass
class _Write:
    answer: Answer
    id_tag: str
    unanswered: int
    cause: str | None = None
    id_unwritten: bool = False


class NeuronWrites:
    def __init__(self, context: PortContext) -> None:
        self._context = context
        self._open: dict[str, tuple[_Write, str]] = {}
        """The write and the tag of each request, by its uuid."""

    def write(self, commands: Commands, values: Values, answer: Answer) -> None:
        write = _Write(answer, commands.id, len(values))
        for tag, value in values.items():
            name = str(uuid.uuid4())
            request = {
                "uuid": name,
                "node": commands.node,
                "group": commands.group,
                "tag": tag,
                "value": value,
            }
            self._context.publish(commands.topic or "", encode(request), qos=0)
            if commands.replies:
                self._open[name] = write, tag
        while len(self._open) > MAX_OPEN:
            del self._open[next(iter(self._open))]

    def receive(self, message: Message) -> None:
        """Take one of Neuron's answers. A write is answered once all its requests are."""
        try:
            reply = json.loads(message.payload)
            error, request = reply["error"], self._open.pop(reply.get("uuid"), None)
        except (ValueError, LookupError, TypeError, RecursionError):
            self._context.drop(message.topic, "malformed", "not Neuron's answer to a write")
            return
        cause = f"Neuron answered with error {error!s:.50}"
        if error:
            self._context.drop(message.topic, "refused write", cause)
        if request is None:
            return
        write, tag = request
        write.unanswered -= 1
        if error:
            write.cause = write.cause or f"{tag}: {cause}"
            write.id_unwritten |= tag == write.id_tag and error in _BEFORE_THE_DEVICE
        if not write.unanswered:
            write.answer(Refusal(write.cause, write.id_unwritten) if write.cause else None)
