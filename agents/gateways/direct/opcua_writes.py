"""Writing tags to an OPC UA server, each in the type that the server has for it."""

from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import replace

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.ua_binary import pack_uatype
from asyncua.ua.uaerrors._base import UaStatusCodeError

from agents.gateways.direct.addresses import Path
from agents.gateways.direct.driver import WriteRefused
from agents.gateways.direct.opcua_session import Session, reading
from agents.gateways.direct.opcua_structures import NoSuchPart, element
from agents.gateways.direct.opcua_tags import Place, Tags, body_of

_INTEGERS = {
    ua.VariantType.SByte: 7, ua.VariantType.Byte: 8, ua.VariantType.Int16: 15, ua.VariantType.UInt16: 16,
    ua.VariantType.Int32: 31, ua.VariantType.UInt32: 32, ua.VariantType.Int64: 63, ua.VariantType.UInt64: 64,
    ua.VariantType.Float: 24, ua.VariantType.Double: 53,
}  # fmt: skip
"""The bits in which each type holds a positive whole number exactly."""
_SCALARS = {ua.NodeId(ua.Int32(each.value)): each for each in (*_INTEGERS, ua.VariantType.String)}
_NO_RANGES = ("BadWriteNotSupported", "BadIndexRangeInvalid")
_NOT_WRITTEN = (
    *_NO_RANGES, "BadIndexRangeNoData", "BadUserAccessDenied", "BadNotWritable", "BadNodeIdUnknown",
    "BadNodeIdInvalid", "BadAttributeIdInvalid", "BadTypeMismatch", "BadOutOfRange", "BadTooManyOperations",
    "BadSecurityModeInsufficient", "BadServiceUnsupported", "BadNotSupported", "BadInvalidState",
    "BadRequestNotAllowed", "BadLocked", "BadOutOfService", "BadServerHalted", "BadTcpServerTooBusy",
)  # fmt: skip
"""After any other status, such as BadTimeout, a write may have been carried out all the same."""


class Writer:
    """It serves one write, as types and structures may be others by the next."""

    def __init__(
        self, session: Session, tags: Tags, plc_writes: Collection[str], check: Callable[[], None]
    ) -> None:
        """`plc_writes` are the tags that the PLC writes, and `check` is called before each request."""
        self._session, self._tags, self._plc_writes, self._check = session, tags, plc_writes, check
        self._places: dict[str, Place] = {}
        self._present: dict[ua.NodeId, ua.DataValue] = {}

    async def write(self, values: Mapping[str, int | str]) -> None:
        """Write all values, or raise `WriteRefused`."""
        try:
            self._places, self._present = await self._tags.locate(list(values))
            if absent := next((tag for tag in values if tag not in self._places), None):
                raise WriteRefused(self._tags.why_absent(absent))
            own = {tag: value for tag, value in values.items() if not self._places[tag].path}
            await self._send(await self._own_nodes(own))
            for node in {self._places[tag].node: None for tag in values if tag not in own}:
                await self._write_parts(
                    node, {t: v for t, v in values.items() if self._places[t].node == node}
                )
        except UaStatusCodeError as error:
            raise _refusal(next(iter(values)), ua.StatusCode(error.code)) from None

    async def _own_nodes(self, values: Mapping[str, int | str]) -> dict[str, ua.WriteValue]:
        """A node is written in its declared type; an enumeration or a vendor's type, in that of its value."""
        nodes, items = [self._places[tag].node for tag in values], {}
        declared = await self._session.read(nodes, AttributeIds.DataType)
        for (tag, value), node, type_id in zip(values.items(), nodes, map(reading, declared), strict=True):
            type = present.VariantType if (present := self._present[node].Value) else ua.VariantType.Null
            if isinstance(type_id.value, ua.NodeId):
                type = _SCALARS.get(type_id.value, type)
            items[tag] = _item(node, ua.Variant(_fitted(tag, value, type), type))
        return items

    async def _write_parts(self, node: ua.NodeId, values: Mapping[str, int | str]) -> None:
        first, whole = next(iter(values)), self._present[node].Value
        if (fault := reading(self._present[node]).fault) or whole is None:
            raise WriteRefused(f"{first}: {fault or 'it has no value'}")
        self._tags.forget_structures()
        changed, type = whole.Value, whole.VariantType
        for tag, value in values.items():
            try:
                changed = await self._with(changed, type, self._places[tag].path, tag, value)
            except NoSuchPart as problem:
                raise WriteRefused(f"{tag}: {problem}") from None
        if await self._write_elements(node, ua.Variant(changed, type), list(values)):
            return
        # The rest of the node is written back as it was read, which would undo what the PLC has set since.
        if shared := next((tag for tag in self._plc_writes if self._tags.may_lie_in(tag, node)), None):
            raise WriteRefused(
                f"{first} can only be written together with {shared}, which the PLC writes; "
                "give the command's tags a structure or an array of their own"
            )
        await self._send({first: _item(node, ua.Variant(changed, type))})

    async def _write_elements(self, node: ua.NodeId, array: ua.Variant, tags: list[str]) -> bool:
        """Write single elements of an array, and return False if these are none or the server cannot."""
        indices = {tag: path[0] for tag in tags if len(path := self._places[tag].path) == 1}
        if len(indices) < len(tags) or not isinstance(array.Value, list):
            return False
        # A server that ignores ranges would take the one element for the whole array.
        sample = reading((await self._session.read([node], range="0"))[0]).value
        if not isinstance(sample, list) or len(sample) != 1:
            return False
        items = {
            tag: _item(node, ua.Variant([array.Value[int(index)]], array.VariantType), str(index))
            for tag, index in indices.items()
        }
        try:
            await self._send(items)
        except WriteRefused as refusal:
            if not str(refusal).endswith(_NO_RANGES):
                raise
            return False
        return True

    async def _with(
        self, whole: object, type: ua.VariantType, path: Path, tag: str, value: int | str
    ) -> object:
        """Return a copy of a node's value in which the part at `path` holds `value`."""
        if not path:
            return _fitted(tag, value, type)
        if isinstance(index := path[0], int):
            part = await self._with(element(whole, index), type, path[1:], tag, value)
            assert isinstance(whole, list)
            return [*whole[:index], part, *whole[index + 1 :]]
        body = body_of(whole)
        leaf = await self._tags.structures.find(self._places[tag].node, body, path)
        if not isinstance(whole, ua.ExtensionObject):
            raise NoSuchPart("it is a field of one of the standard's own structures")
        packed = pack_uatype(leaf.type, _fitted(tag, value, leaf.type))
        return replace(whole, Body=ua.ByteString(body[: leaf.start] + packed + body[leaf.end :]))

    async def _send(self, items: Mapping[str, ua.WriteValue]) -> None:
        def ask(some: Sequence[ua.WriteValue]) -> Awaitable[list[ua.StatusCode]]:
            self._check()
            return self._session.client.uaclient.write(ua.WriteParameters(list(some)))

        statuses = await self._session.in_parts("write", list(items.values()), ask)
        for tag, status in zip(items, statuses, strict=True):
            if not status.is_good():
                raise _refusal(tag, status)


def _item(node: ua.NodeId, value: ua.Variant, range: str | None = None) -> ua.WriteValue:
    # Many PLCs refuse a write that brings a status or a time.
    return ua.WriteValue(node, AttributeIds.Value, range, ua.DataValue(value, None))


def _fitted(tag: str, value: int | str, type: ua.VariantType) -> int | float | str:
    if type == ua.VariantType.String:
        return str(value)
    if isinstance(value, int) and type in _INTEGERS and value < 1 << _INTEGERS[type]:
        return float(value) if type in (ua.VariantType.Float, ua.VariantType.Double) else value
    raise WriteRefused(f"{value!r} does not fit {tag}, of type {type.name}")


def _refusal(tag: str, status: ua.StatusCode) -> WriteRefused:
    return WriteRefused(f"{tag}: {status.name}", certain=status.name in _NOT_WRITTEN)
