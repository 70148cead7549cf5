"""Listing an OPC UA server's variables."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from agents.gateways.direct.addresses import Endpoint
from agents.gateways.direct.driver import Trouble
from agents.gateways.direct.opcua_session import Session, reading
from agents.gateways.direct.opcua_structures import Leaf, NoSuchPart, Structures, Tree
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
                value=_shown(value),
                fault=fault,
            )
        rows, structures = list(nodes.values()), Structures(session)
        for id, data in zip(variables, values, strict=True):
            fields = await _fields(structures, id, nodes[id], reading(data).value)
            rows += islice(fields, MAX_NODES - len(rows))
            complete &= next(fields, None) is None
        return sorted(rows, key=lambda node: node.path.split("/")), complete
    finally:
        await session.close()


def _shown(value: object) -> object:
    first = value[0] if isinstance(value, list) and value else value
    if isinstance(first, ua.ExtensionObject):
        return None
    return value if isinstance(value, int | None) else str(value)[:_SHOWN_VALUE]


async def _fields(structures: Structures, id: ua.NodeId, node: Node, value: object) -> Iterator[Node]:
    """Return a row for each field of a structure, or of an array's first, with the tag that names it."""

    def rows(tree: Tree, suffix: str) -> Iterator[Node]:
        if isinstance(tree, Leaf):
            yield Node(
                node.path + suffix, node.id + suffix, tree.type.name, node.writable, _shown(tree.value)
            )
        elif isinstance(tree, dict):
            for name, field in tree.items():
                yield from rows(field, suffix + (f".{name}" if name.isidentifier() else f'."{name}"'))
        elif tree:
            yield from rows(tree[0], f"{suffix}[0]")

    first, suffix = (value[0], "[0]") if isinstance(value, list) and value else (value, "")
    if not isinstance(first, ua.ExtensionObject):
        return iter(())
    try:
        return rows(await structures.decode(id, bytes(first.Body or b"")), suffix)
    except NoSuchPart as problem:
        return iter([Node(f"{node.path}.?", f"{node.id}.?", fault=str(problem))])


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
