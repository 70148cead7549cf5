"""Listing an OPC UA server's variables."""

from collections import deque
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from agents.gateways.direct.addresses import Endpoint
from agents.gateways.direct.driver import Trouble
from agents.gateways.direct.opcua_session import Session, reading
from agents.gateways.direct.settings import Connection

MAX_NODES = 10_000
_SHOWN_VALUE = 100
_ATTRIBUTES = AttributeIds.Value, AttributeIds.UserAccessLevel


class Node(NamedTuple):
    """Only a variable has more than a path and an id."""

    path: str
    id: str
    type: str | None = None
    writable: bool | None = None
    value: object = None
    fault: str | None = None


async def browse(endpoint: Endpoint, connection: Connection, start: str | None) -> tuple[list[Node], bool]:
    """Return the nodes under `start`, by default the plant's Objects, and whether those are all."""
    session = Session(endpoint, connection)
    try:
        await session.open()
        root = session.node(start or f"i={ObjectIds.ObjectsFolder}")
        if root is None or reading((await session.read([root], AttributeIds.NodeClass))[0]).fault:
            raise Trouble(f"it has no node {start}")
        paths, variables, complete = await _walk(session, root)
        nodes = {id: Node(path, id.to_string()) for id, path in paths.items()}
        values, levels = [await session.read(variables, attribute) for attribute in _ATTRIBUTES]
        for id, data, level in zip(variables, values, map(reading, levels), strict=True):
            value, fault, _ = reading(data)
            nodes[id] = nodes[id]._replace(
                type=data.Value.VariantType.name + "[]" * isinstance(value, list) if data.Value else None,
                writable=isinstance(level.value, int)
                and bool(level.value & ua.AccessLevel.CurrentWrite.mask),
                value=value if isinstance(value, int | None) else str(value)[:_SHOWN_VALUE],
                fault=fault,
            )
        return sorted(nodes.values(), key=lambda node: node.path.split("/")), complete
    finally:
        await session.close()


async def _walk(session: Session, root: ua.NodeId) -> tuple[dict[ua.NodeId, str], list[ua.NodeId], bool]:
    """Walk level by level, so that what the limit cuts off is the deepest."""
    paths: dict[ua.NodeId, str] = {}
    variables: list[ua.NodeId] = []
    skipped, waiting = (root, ua.NodeId(ua.Int32(ObjectIds.Server))), deque([(root, "")])
    while waiting:
        parent, path = waiting.popleft()
        for child in await session.client.get_node(parent).get_children_descriptions():
            id = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            if (
                id in paths
                or id in skipped
                or child.NodeClass not in (ua.NodeClass.Object, ua.NodeClass.Variable)
            ):
                continue
            if len(paths) == MAX_NODES:
                return paths, variables, False
            paths[id] = f"{path}{child.BrowseName.Name}"
            waiting.append((id, f"{paths[id]}/"))
            if child.NodeClass == ua.NodeClass.Variable:
                variables.append(id)
    return paths, variables, True
