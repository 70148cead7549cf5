"""Where an OPC UA server has each tag: in a node of its own, or as an element or a field of another node."""

from collections.abc import Sequence
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_to_binary

from agents.gateways.direct.addresses import Path, Point, ways_to_read
from agents.gateways.direct.opcua_session import Session, plain_reading, reading
from agents.gateways.direct.opcua_structures import NoSuchPart, Structures, element
from agents.gateways.values import Reading

_NO_VARIABLE = StatusCodes.BadNodeIdUnknown, StatusCodes.BadNodeIdInvalid, StatusCodes.BadAttributeIdInvalid


class Place(NamedTuple):
    node: ua.NodeId
    path: Path


class Tags:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.structures = Structures(session)
        self._places: dict[str, Place] = {}
        self._own_nodes: set[str] = set()
        """The tags that were seen as nodes. They are never sought in an array, which may count from 1."""

    def forget(self) -> None:
        self._places.clear()
        self.forget_structures()

    def forget_structures(self) -> None:
        """Have their definitions read again, as loading a program may change them without notice."""
        self.structures = Structures(self._session)

    def node_of(self, tag: str) -> ua.NodeId | None:
        return place.node if (place := self._places.get(tag)) else None

    async def read(self, tags: Sequence[str]) -> tuple[dict[Point, Reading], dict[ua.NodeId, ua.DataValue]]:
        """Return a reading of each tag, and the values of the nodes that they come from."""
        places, values = await self.locate(tags)
        readings: dict[Point, Reading] = {}
        for tag in tags:
            try:
                readings[tag] = await self._reading(tag, places, values)
            except NoSuchPart as problem:
                readings[tag] = Reading(None, f"{tag}: {problem}")
            if readings[tag].fault and tag not in self._own_nodes:
                # It may yet appear as a node of its own.
                self._places.pop(tag, None)
        return readings, values

    async def locate(self, tags: Sequence[str]) -> tuple[dict[str, Place], dict[ua.NodeId, ua.DataValue]]:
        """Return the places of those tags that the server has, and the present values of their nodes."""
        if any(tag.startswith("nsu=") for tag in tags) and await self._session.read_namespaces():
            self.forget()
        untried = {tag: self._candidates(tag) for tag in tags}
        places: dict[str, Place] = {}
        values: dict[ua.NodeId, ua.DataValue] = {}
        while trying := {tag: left.pop(0) for tag, left in untried.items() if left and tag not in places}:
            nodes = list({place.node: None for place in trying.values() if place.node not in values})
            values.update(zip(nodes, await self._session.read(nodes), strict=True))
            places |= {tag: place for tag, place in trying.items() if not _is_absent(values[place.node])}
        for tag in untried.keys() - places.keys():
            self._places.pop(tag, None)
        self._places |= places
        self._own_nodes.update(tag for tag, place in places.items() if not place.path)
        return places, {place.node: values[place.node] for place in places.values()}

    def may_lie_in(self, tag: str, node: ua.NodeId) -> bool:
        """Return whether writing this node as a whole may change the tag."""
        return any(self._session.node(id) == node for id, _ in ways_to_read(tag))

    def why_absent(self, tag: str) -> str:
        if self._candidates(tag):
            return f"{tag}: BadNodeIdUnknown"
        return f"{tag}: the server has no such namespace"

    def _candidates(self, tag: str) -> list[Place]:
        if place := self._places.get(tag):
            return [place]
        ways = ways_to_read(tag)[: 1 if tag in self._own_nodes else None]
        return [Place(node, path) for id, path in ways if (node := self._session.node(id)) is not None]

    async def _reading(
        self, tag: str, places: dict[str, Place], values: dict[ua.NodeId, ua.DataValue]
    ) -> Reading:
        if tag not in places:
            return Reading(None, self.why_absent(tag))
        node, path = places[tag]
        if (whole := reading(values[node])).fault or not path:
            return whole
        value, path = past_indices(whole.value, path)
        if path:
            value = (await self.structures.find(node, body_of(value), path)).value
        return plain_reading(value)


def past_indices(value: object, path: Path) -> tuple[object, Path]:
    """Follow the indices that a path begins with, and return that element and the rest of the path."""
    while path and isinstance(path[0], int):
        value, path = element(value, path[0]), path[1:]
    return value, path


def body_of(structure: object) -> bytes:
    """Return a structure's bytes, or raise `NoSuchPart`. asyncua has decoded the standard's own."""
    if isinstance(structure, ua.ExtensionObject):
        return bytes(structure.Body or b"")
    if type(structure) in ua.typeid_by_extension_objects:
        return struct_to_binary(structure)
    raise NoSuchPart("BadNodeIdUnknown, and the node that its name begins with is no structure")


def _is_absent(data: ua.DataValue) -> bool:
    return data.StatusCode is not None and data.StatusCode.value in _NO_VARIABLE
