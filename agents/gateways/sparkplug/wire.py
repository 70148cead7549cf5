"""Sparkplug's protobuf payload: the fields that a host needs. Protobuf skips the others."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import count
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from agents.gateways.compression import unpack
from agents.gateways.values import Reading, is_good_quality
from bus.messages import Unreadable

FLOAT, DOUBLE, BOOLEAN, STRING, TEXT, TEMPLATE = 9, 10, 11, 12, 14, 19
COMPRESSED = "SPBV1.0_COMPRESSED"
"""The uuid by which Eclipse Tahu and Ignition mark a payload whose body is the real one."""
MAX_UNPACKED, MAX_METRICS, MAX_DEPTH = 4 * 2**20, 100_000, 16
_STALE = 500
_WRITE_PENDING = 2
"""Good to Ignition. So is its 0, which to Sparkplug is bad."""
_INTEGERS = {1: (8, True), 2: (16, True), 3: (32, True), 4: (64, True)}
_INTEGERS |= {5: (8, False), 6: (16, False), 7: (32, False), 8: (64, False)}
"""Bits and signedness, by datatype."""
_VALUES = ("int_value", "long_value", "float_value", "double_value", "boolean_value", "string_value")
_SCHEMA = {
    "Quality": "uint32 int_value 3, uint64 long_value 4",
    "Properties": "string[] keys 1, Quality[] values 2",
    "Metric": "string name 1, uint64 alias 2, uint64 timestamp 3, uint32 datatype 4, bool is_historical 5, "
    "bool is_null 7, Properties properties 9, uint32 int_value 10, uint64 long_value 11, "
    "float float_value 12, double double_value 13, bool boolean_value 14, string string_value 15, "
    "Template template_value 18",
    "Template": "Metric[] metrics 2, string template_ref 4, bool is_definition 5",
    "Payload": "uint64 timestamp 1, Metric[] metrics 2, uint64 seq 3, string uuid 4, bytes body 5",
}


@cache
def payload_class() -> Any:
    """Built from a descriptor, so that no generated code ties us to one release of protobuf."""
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for kind, name, number in map(str.split, fields.split(",")):
            field = message.field.add(name=name, number=int(number))
            field.label = field.LABEL_REPEATED if kind.endswith("[]") else field.LABEL_OPTIONAL
            if (kind := kind.removesuffix("[]")) in _SCHEMA:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


class Metric(NamedTuple):
    name: str | None
    alias: int | None
    datatype: int
    value: object
    fault: str | None = None
    historical: bool = False
    time: int = 0
    members: tuple["Metric", ...] = ()
    """Of an instance of a template."""
    template: str = ""

    def reading(self, datatype: int) -> Reading:
        """`datatype` is the birth's, as data may leave it out."""
        value = self.value
        if type(value) is int and datatype in _INTEGERS:
            # Peers extend the sign of a narrow integer differently.
            bits, signed = _INTEGERS[datatype]
            value &= (1 << bits) - 1
            value -= 1 << bits if signed and value >> (bits - 1) else 0
        return Reading(value, self.fault, self.time / 1000 or None)


class Payload(NamedTuple):
    seq: int | None
    metrics: list[Metric]


def decode(payload: bytes) -> Payload:
    message = _parsed(payload)
    seq = _field(message, "seq")
    if message.uuid == COMPRESSED:
        message = _parsed(unpack(message.body, MAX_UNPACKED))
        if message.uuid == COMPRESSED:
            raise Unreadable("a payload that is compressed twice")
        seq = message.seq if message.HasField("seq") else seq
    whole = Metric(None, None, TEMPLATE, None, time=message.timestamp)
    return Payload(seq, list(_metrics(message.metrics, whole, count(1), 0)))


def _parsed(payload: bytes) -> Any:
    try:
        return payload_class().FromString(payload)
    except (DecodeError, UnicodeError):
        raise Unreadable("not a Sparkplug B payload") from None


def _field(message: Any, *names: str) -> Any:
    return next((getattr(message, name) for name in names if message.HasField(name)), None)


def _metrics(metrics: Any, parent: Metric, counter: Iterator[int], depth: int) -> Iterator[Metric]:
    """What is said of an instance of a template holds for its members too."""
    for metric in metrics:
        if next(counter) > MAX_METRICS or depth > MAX_DEPTH:
            raise Unreadable(f"more than {MAX_METRICS} metrics, or templates more than {MAX_DEPTH} deep")
        template = metric.template_value
        read = Metric(
            str(metric.name) or None,
            _field(metric, "alias"),
            metric.datatype,
            _field(metric, *_VALUES) if not metric.is_null else None,
            parent.fault or _fault(metric),
            parent.historical or metric.is_historical,
            metric.timestamp or parent.time,
            template=str(template.template_ref),
        )
        if template.metrics and not (template.is_definition or metric.is_null):
            read = read._replace(members=tuple(_metrics(template.metrics, read, counter, depth + 1)))
        yield read


def _fault(metric: Any) -> str | None:
    for key, entry in zip(metric.properties.keys, metric.properties.values, strict=False):
        quality = _field(entry, *_VALUES[:2])
        if key == "Quality" and not (is_good_quality(quality) or quality == _WRITE_PENDING):
            return "stale" if quality == _STALE else f"bad quality: {quality}"
    return "no value" if metric.is_null else None


def encode(metrics: Iterable[Metric], time: int, seq: int | None = None) -> bytes:
    """Raises `ValueError` for a value that does not fit its datatype."""
    message = payload_class()(timestamp=time, seq=seq, metrics=[_fields(each, time) for each in metrics])
    return bytes(message.SerializeToString())


def _fields(metric: Metric, time: int) -> dict[str, object]:
    fields: dict[str, object] = {"timestamp": time, "datatype": metric.datatype}
    if metric.members:
        members = [_fields(each, time) for each in metric.members]
        fields["template_value"] = {
            "metrics": members,
            "template_ref": metric.template,
            "is_definition": False,
        }
    else:
        fields.update([_fit(metric.name, metric.datatype, metric.value)])
    # Outside a birth, Sparkplug 3.0 wants an alias without the name.
    return fields | ({"name": metric.name} if metric.alias is None else {"alias": metric.alias})


def _fit(name: str | None, datatype: int, value: object) -> tuple[str, object]:
    if datatype in (STRING, TEXT):
        return "string_value", str(value)
    if datatype == BOOLEAN and isinstance(value, bool):
        return "boolean_value", value
    if isinstance(value, int):
        if datatype == DOUBLE or (datatype == FLOAT and abs(value) <= 1 << 24):
            return "double_value" if datatype == DOUBLE else "float_value", value
        bits, signed = _INTEGERS.get(datatype, (0, False))
        if bits and 0 <= value < 1 << (bits - signed):
            # Eclipse Tahu keeps a UInt32 in long_value, and some of its releases look nowhere else.
            return "long_value" if bits - signed >= 32 else "int_value", value
    raise ValueError(f"{value!r} does not fit the metric {name}, of datatype {datatype}")
