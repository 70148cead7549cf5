"""Finding tags in what a gateway publishes."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from agents.gateways.compression import GZIP_MAGIC, unpack
from agents.gateways.config.entry import Format
from agents.gateways.formats import line_protocol, opcua_json, vendors
from agents.gateways.formats.record import Record
from agents.gateways.values import Reading, normalise
from bus.messages import Unreadable

MAX_UNPACKED, MAX_RECORDS = 2**20, 20_000
_READERS: dict[Format, Callable[[Any], Iterator[Record]]] = {
    "kepware": vendors.kepware,
    "neuron": vendors.neuron,
    "telegraf": vendors.telegraf,
    "hivemq-edge": vendors.hivemq_edge,
    "opcua-json": opcua_json.records,
}


def parse(format: Format, payload: bytes) -> list[Record] | None:
    """None for a payload that takes back every tag on its topic: empty, null or NaN."""
    try:
        if payload.startswith(GZIP_MAGIC):
            payload = unpack(payload, MAX_UNPACKED)
        # A PLC pads its fixed-width strings with a NUL and whatever was there before.
        text = payload.partition(b"\0")[0].decode("utf-8-sig")
        if format == "plain":
            return [Record(nameless=Reading(text))]
        if len(text) < 20 and normalise(text) is None:
            return None
        is_lines = format == "telegraf" and not text.lstrip().startswith(("{", "["))
        body = list(islice(line_protocol.metrics(text), MAX_RECORDS + 1)) if is_lines else json.loads(text)
        if not isinstance(body, dict | list):
            raise Unreadable("a bare value; the format for that is plain")
        if format == "json":
            return [Record(fields=body, tree=body)]
        batch = body if isinstance(body, list) else [body]
        records = list(
            islice((each for message in batch for each in _READERS[format](message)), MAX_RECORDS + 1)
        )
        if len(records) > MAX_RECORDS:
            raise Unreadable(f"a batch of more than {MAX_RECORDS} messages")
        return records
    except KeyError as error:
        raise Unreadable(f"not in the format {format}: {error} is missing") from None
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"not in the format {format}: {error}") from None
    except (TypeError, AttributeError):
        raise Unreadable(f"not in the format {format}: the JSON has another shape") from None
