"""Finding the fields in an OPC UA structure, by the definition that its server gives.

asyncua can load such definitions too, but into tables that all connections share. Two PLCs may use one type
id for different structures, and so may one PLC before and after a program is loaded.
"""

from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer, NotEnoughData
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import unpack_uatype
from asyncua.ua.uaerrors._base import UaError

from agents.gateways.direct.addresses import Path
from agents.gateways.direct.opcua_session import Session, reading
from pta_mpc.model.errors import unknown

MAX_DEPTH = 16
"""The number of structures and supertypes that may lie between a node and a field's built-in type."""
_BUILT_IN = {ua.NodeId(ua.Int32(each.value)): each for each in ua.VariantType if 1 <= each.value <= 25} | {
    ua.NodeId(ua.Int32(ObjectIds.Enumeration)): ua.VariantType.Int32,
    **{
        ua.NodeId(ua.Int32(each)): ua.VariantType.Variant
        for each in range(ObjectIds.Number, ObjectIds.Enumeration)
    },
}
_PLAIN = ua.StructureType.Structure, ua.StructureType.StructureWithOptionalFields


class NoSuchPart(Exception):
    """Why an element or a field cannot be found, in words for the user."""


class Field(NamedTuple):
    name: str
    type: "ua.VariantType | tuple[Field, ...]"
    is_array: bool
    is_optional: bool


class Leaf(NamedTuple):
    """A value of a built-in type, and the bytes of its structure that hold it."""

    value: object
    type: ua.VariantType
    start: int
    end: int


Tree = Leaf | list["Tree"] | dict[str, "Tree"]


class Structures:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._of_node: dict[ua.NodeId, ua.VariantType | tuple[Field, ...]] = {}
        self._of_type: dict[ua.NodeId, ua.VariantType | tuple[Field, ...]] = dict(_BUILT_IN)

    async def decode(self, node: ua.NodeId, body: bytes) -> Tree:
        """Return the fields of a structure that was read from `node`, or raise `NoSuchPart`."""
        if node not in self._of_node:
            type = reading((await self._session.read([node], AttributeIds.DataType))[0]).value
            self._of_node[node] = await self._define(type, 0)
        if not isinstance(fields := self._of_node[node], tuple):
            raise NoSuchPart("the server does not say which structure the node holds")
        try:
            tree = _decode(fields, rest := Buffer(body), len(body))
        except (NotEnoughData, ValueError, UaError):
            tree = None
        if tree is None or len(rest):
            raise NoSuchPart("its value does not fit the server's definition of the structure")
        return tree

    async def find(self, node: ua.NodeId, body: bytes, path: Path) -> Leaf:
        """Return the field at `path` in a structure that was read from `node`, or raise `NoSuchPart`."""
        tree = await self.decode(node, body)
        for part in path:
            if isinstance(part, int):
                tree = element(tree, part)
            elif isinstance(tree, dict) and part in tree:
                tree = tree[part]
            else:
                raise NoSuchPart(unknown("field", part, tree if isinstance(tree, dict) else ()))
        if not isinstance(tree, Leaf):
            raise NoSuchPart("it is an array or a structure; name an element or a field")
        return tree

    async def _define(self, type: object, depth: int) -> ua.VariantType | tuple[Field, ...]:
        if not isinstance(type, ua.NodeId) or depth > MAX_DEPTH:
            raise NoSuchPart(f"its type is unknown, or nested more than {MAX_DEPTH} deep")
        type = ua.NodeId(type.Identifier, type.NamespaceIndex)
        if type not in self._of_type:
            found = reading((await self._session.read([type], AttributeIds.DataTypeDefinition))[0]).value
            self._of_type[type] = await (
                self._fields(found, depth)
                if isinstance(found, ua.StructureDefinition)
                else self._define_by_supertype(type, depth)
            )
        return self._of_type[type]

    async def _fields(self, definition: ua.StructureDefinition, depth: int) -> tuple[Field, ...]:
        fields = definition.Fields or []
        if definition.StructureType not in _PLAIN or any(each.ValueRank not in (-1, 1) for each in fields):
            raise NoSuchPart("unions, and arrays of several dimensions, cannot be read")
        return tuple(
            [
                Field(
                    str(each.Name),
                    await self._define(each.DataType, depth + 1),
                    each.ValueRank == 1,
                    each.IsOptional,
                )
                for each in fields
            ]
        )

    async def _define_by_supertype(self, type: ua.NodeId, depth: int) -> ua.VariantType | tuple[Field, ...]:
        node = self._session.client.get_node(type)
        parents = await node.get_references(ObjectIds.HasSubtype, ua.BrowseDirection.Inverse)
        found = await self._define(parents[0].NodeId if parents else None, depth + 1)
        if found == ua.VariantType.ExtensionObject or isinstance(found, tuple):
            raise NoSuchPart("the server gives no DataTypeDefinition of the structure")
        return found


def element(array: object, index: int) -> Any:
    """Return an array's element, or raise `NoSuchPart`."""
    if not isinstance(array, list | bytes):
        raise NoSuchPart(f"there is no array for the index {index}")
    if index >= len(array):
        raise NoSuchPart(f"the array has {len(array)} elements, which count from 0")
    return array[index]


def _decode(type: ua.VariantType | tuple[Field, ...], rest: Buffer, size: int) -> Tree:
    if not isinstance(type, tuple):
        start, value = size - len(rest), unpack_uatype(type, rest)
        return Leaf(value, type, start, size - len(rest))
    optional = [field.name for field in type if field.is_optional]
    present = unpack_uatype(ua.VariantType.UInt32, rest) if optional else 0
    tree: dict[str, Tree] = {}
    for field in type:
        if field.is_optional and not present >> optional.index(field.name) & 1:
            continue
        if field.is_array:
            count = min(unpack_uatype(ua.VariantType.Int32, rest), size)
            tree[field.name] = [_decode(field.type, rest, size) for _ in range(count)]
        else:
            tree[field.name] = _decode(field.type, rest, size)
    return tree
