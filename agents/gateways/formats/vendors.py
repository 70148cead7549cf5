"""The JSON of Kepware, Neuron, Telegraf and HiveMQ Edge."""

import re
from collections.abc import Iterator
from typing import Any

from agents.gateways.formats import opcua_json
from agents.gateways.formats.record import Record, seconds
from agents.gateways.values import Reading, is_good_quality, latest, normalise

_MILLISECONDS = 1000


def kepware(body: Any) -> Iterator[Record]:
    samples: dict[str, list[Reading]] = {}
    for entry in body["values"]:
        quality = entry.get("q", True)
        fault = None if normalise(quality) == 1 or is_good_quality(quality) else "bad quality"
        time = seconds(entry.get("t", body.get("timestamp")), _MILLISECONDS)
        samples.setdefault(entry["id"], []).append(Reading(entry.get("v"), fault, time))
    yield Record({name: latest(readings) for name, readings in samples.items()}, body)


def neuron(body: Any) -> Iterator[Record]:
    if not body.keys() & {"values", "tags", "errors"}:
        raise KeyError("values")
    time = seconds(body.get("timestamp"), _MILLISECONDS)
    tags = {name: Reading(value, None, time) for name, value in (body.get("values") or {}).items()}
    for entry in body.get("tags") or ():
        error = entry.get("error")
        tags[entry["name"]] = Reading(entry.get("value"), f"error {error}" if error else None, time)
    for name, error in (body.get("errors") or {}).items():
        tags[name] = Reading(None, f"error {error}", time)
    yield Record(tags, body)


def telegraf(body: Any) -> Iterator[Record]:
    for metric in body.get("metrics", [body]):
        fields, labels, fault = metric["fields"], metric.get("tags") or {}, None
        for key, value in (*fields.items(), *labels.items()):
            # Telegraf's flag is text. A number of that name is a measurement, but 0 is bad either way.
            if key.lower() == "quality" and not (_is_good(value) if isinstance(value, str) else value):
                fault = f"bad quality: {value}"
        time = seconds(metric.get("timestamp"))
        tags = {name: Reading(value, fault, time) for name, value in fields.items()}
        if fields.get("DataType") == "StatusCode" and not fault:
            tags = {name: opcua_json.reading({"Code": value}, time=time) for name, value in fields.items()}
        unread = fault and all(name.lower() in ("quality", "datatype") for name in fields)
        nameless = Reading(None, fault, time) if unread else None
        yield Record(tags, metric, nameless, source=str(labels.get("id")))


def _is_good(quality: str) -> bool:
    if code := re.search(r"\(0x([0-9a-f]{1,8})\)$", quality.rstrip(), re.IGNORECASE):
        return opcua_json.is_good(int(code[1], 16))
    return is_good_quality(quality)


def hivemq_edge(body: Any) -> Iterator[Record]:
    metadata = body.get("metadata") or {}
    statuses = [part.get(key) for part in (body, metadata) for key in ("status", "statusCode")]
    reading = opcua_json.reading(body["value"], *statuses, time=seconds(body.get("timestamp"), _MILLISECONDS))
    yield Record({body["tagName"]: reading}, body) if "tagName" in body else Record({}, body, reading)
