"""OPC UA's JSON: the PubSub messages of Part 14, and the values of Part 6, in versions 1.04 and 1.05."""

from collections.abc import Iterator
from typing import Any

from agents.gateways.formats.record import Record, seconds
from agents.gateways.values import Reading

_STATUS_CODE = (19, "19", "StatusCode")
"""The built-in type, as a Variant names it."""
_WITHOUT_DATA = ("ua-metadata", "ua-status", "ua-connection", "ua-application", "ua-endpoints")


def records(body: Any) -> Iterator[Record]:
    """Of a network message, a data set message or a bare data set."""
    if body.get("MessageType") in _WITHOUT_DATA:
        return
    messages = body.get("Messages", body)
    for message in messages if isinstance(messages, list) else [messages]:
        about = {"PublisherId": body.get("PublisherId"), **message}
        if not message.keys() & {"Payload", "MessageType", "DataSetWriterId"}:
            yield Record({name: reading(value) for name, value in message.items()}, about)
            continue
        fields, status = message.get("Payload") or {}, message.get("Status")
        time, number = seconds(message.get("Timestamp")), message.get("SequenceNumber")
        yield Record(
            {name: reading(value, status, time=time) for name, value in fields.items()},
            about,
            None if fields or is_good(status) else reading(None, status, time=time),
            source=str([about.get(key) for key in ("PublisherId", "DataSetWriterId", "DataSetWriterName")]),
            renews=is_good(status),
            # A keep-alive names the number of the next message.
            sequence=range(number, number + bool(fields)) if isinstance(number, int) else None,
        )


def reading(value: Any, *outer_statuses: Any, time: float | None = None) -> Reading:
    """Of a bare value, or one within a DataValue, a Variant or a LocalizedText."""
    statuses = list(outer_statuses)
    while isinstance(value, dict):
        parts = _in_lower_case(value)
        statuses += (parts.get("status"), parts.get("statuscode"))
        time = time or seconds(parts.get("servertimestamp")) or seconds(parts.get("sourcetimestamp"))
        inner = parts.get("value", parts.get("body", parts.get("text")))
        if parts.get("uatype", parts.get("type")) in _STATUS_CODE or parts.keys() & {"code", "symbol"}:
            # A publisher sends this in place of a value that it does not have. It is never a number.
            statuses.append(value if inner is None else inner)
            inner = "Good"
        value = inner
    bad = [each for each in statuses if not is_good(each)]
    return Reading(value, f"bad quality: status {_named(bad[-1])}" if bad else None, time)


def is_good(status: Any) -> bool:
    """A status code, whose two highest bits say uncertain and bad."""
    if isinstance(status, dict):
        return all(is_good(_in_lower_case(status).get(key)) for key in ("code", "symbol"))
    if isinstance(status, str):
        return status.startswith("Good") or status == "0"
    return status is None or (type(status) is int and 0 <= status < 1 << 30)


def _named(status: Any) -> object:
    if isinstance(status, dict):
        status = _in_lower_case(status).get("symbol") or _in_lower_case(status).get("code")
    return f"0x{status:08X}" if type(status) is int else status


def _in_lower_case(fields: dict[str, Any]) -> dict[str, Any]:
    """HiveMQ Edge spells the standard's keys with a small first letter."""
    return {key.lower(): value for key, value in fields.items()}
