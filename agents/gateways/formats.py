"""Finding one tag in what a gateway publishes."""

import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from agents.gateways.config import Format
from bus.messages import Unreadable


class Reading(NamedTuple):
    value: object
    fault: str | None = None
    """Why the gateway says that the value is not to be trusted."""


def read_tag(format: Format, payload: bytes, tag: str | None) -> Reading | None:
    """The tag's latest reading; None if the payload lacks the tag."""
    # A PLC pads its fixed-width strings with a NUL and whatever was there before.
    text = payload.partition(b"\0")[0]
    try:
        if format == "plain" or not text.strip():
            return Reading(text.decode("utf-8-sig"))
        readings = list(_READERS[format](json.loads(text), tag or ""))
    except (ValueError, RecursionError, LookupError, TypeError, AttributeError) as error:
        raise Unreadable(f"not in the format {format}: {type(error).__name__}: {error}") from None
    return readings[-1] if readings else None


def _json(body: Any, path: str) -> Iterator[Reading]:
    for key in [path] if path in body else path.split("."):
        if isinstance(body, list) and key.isdecimal() and int(key) < len(body):
            body = body[int(key)]
        elif isinstance(body, dict) and key in body:
            body = body[key]
        else:
            return
    yield Reading(body)


def _kepware(body: Any, tag: str) -> Iterator[Reading]:
    for entry in sorted(
        (each for each in body["values"] if each["id"] == tag), key=lambda each: each.get("t", 0)
    ):
        yield Reading(entry.get("v"), None if entry.get("q", True) is True else "bad quality")


def _neuron(body: Any, tag: str) -> Iterator[Reading]:
    if tag in body.get("values", {}):
        yield Reading(body["values"][tag])
    for entry in body.get("tags", ()):
        if entry["name"] == tag:
            yield Reading(entry.get("value"), f"error {entry['error']}" if entry.get("error") else None)
    if tag in body.get("errors", {}):
        yield Reading(None, f"error {body['errors'][tag]}")


def _telegraf(body: Any, tag: str) -> Iterator[Reading]:
    for metric in sorted(body.get("metrics", [body]), key=lambda each: each.get("timestamp", 0)):
        if tag in (fields := metric["fields"]):
            quality = str(fields.get("Quality", "OK"))
            good = quality.startswith("OK") or quality.endswith("(0x0)")
            yield Reading(fields[tag], None if good else f"bad quality: {quality}")


def _hivemq_edge(body: Any, tag: str) -> Iterator[Reading]:
    if not tag or body.get("tagName", tag) == tag:
        yield Reading(body["value"])


def _opcua(body: Any, tag: str) -> Iterator[Reading]:
    messages = body if isinstance(body, list) else body.get("Messages", body)
    for message in messages if isinstance(messages, list) else [messages]:
        if tag not in (fields := message.get("Payload", message)):
            continue
        value, status = fields[tag], message.get("Status") if "Payload" in message else None
        while isinstance(value, dict):
            status = value.get("Status") or value.get("StatusCode") or status
            value = value.get("Value", value.get("Body"))
        code = status.get("Code", 0) if isinstance(status, dict) else status
        # The two highest bits of a status code say uncertain and bad.
        good = not code or (isinstance(code, int) and not code >> 30)
        yield Reading(value, None if good else f"bad quality: status {code}")


_READERS: dict[Format, Callable[[Any, str], Iterator[Reading]]] = {
    "json": _json, "kepware": _kepware, "neuron": _neuron, "telegraf": _telegraf, "hivemq-edge": _hivemq_edge,
    "opcua-json": _opcua,
}  # fmt: skip
