"""GraphML as networkx, Gephi, igraph and yEd write it."""

import re
from collections import Counter
from collections.abc import Iterable

from branchline.files.headings import Columns, heading_keys
from branchline.files.markup import Element
from branchline.files.tree import fold
from branchline.importers.columns import LINK_COLUMNS, STATION_COLUMNS, add_link, add_station
from branchline.importers.draft import Draft, Tally, number
from pta_mpc.model.errors import InputError

_NODE_KEYS = {key: others for key, others in STATION_COLUMNS.items() if key not in ("id", "next")}
_EDGE_KEYS = {key: others for key, others in LINK_COLUMNS.items() if key not in ("from", "to")}


class _Attributes:
    """The declared attributes of nodes or of edges."""

    def __init__(self, root: Element, domain: str, columns: Columns, draft: Draft) -> None:
        declared = [key for key in root.all("key") if key.get("for", "all") in (domain, "all")]
        self._domain, self._draft, self._keys = domain, draft, heading_keys(columns)
        self._names = {
            k.get("id"): k.get("attr.name", k.get("id")) for k in declared if not k.get("yfiles.type")
        }
        self._drawings = {key.get("id") for key in declared if key.get("yfiles.type")}
        self._defaults = {key.get("id"): default.text for key in declared for default in key.all("default")}
        self._dropped: set[str] = set()

    def of(self, element: Element) -> dict[str, str]:
        cells: dict[str, str] = {}
        for id_, text in (self._defaults | {d.get("key"): d.text for d in element.all("data")}).items():
            name = self._names.get(id_, id_)
            if not text or text.lower() == "nan" or id_ in self._drawings:
                continue
            key = self._keys.get(fold(name))
            if fold(name) == "weight" and self._domain == "edge":
                self._draft.assume("an edge's weight is its price, where it has no other")
                cells.setdefault("price", text)
            elif key and (key not in cells or key in (fold(name), "price")):
                cells[key] = text
            elif name not in self._dropped:
                self._dropped.add(name)
                self._draft.drop(f"{self._domain} attributes that a layout has no place for", name)
        return cells


def count_graphml(elements: Iterable[Element], tally: Tally) -> None:
    """Count the nodes and edges, from the start tags alone."""
    graph = Element("graph", "", {})
    for element in elements:
        if element.tag == "edge":
            source, target = element.get("source"), element.get("target")
            tally.link(element.where, source, target)
            if _is_undirected(element, graph):
                tally.link(element.where, target, source)
        elif element.tag == "node":
            tally.station(element.where, element.get("id"))
        elif element.tag == "graph":
            graph = element


def _is_undirected(edge: Element, graph: Element) -> bool:
    default = "false" if graph.get("edgedefault").lower() == "undirected" else "true"
    return edge.get("directed", default).lower() in ("false", "0")


def read_graphml(root: Element, draft: Draft) -> None:
    draft.format = "GraphML"
    graphs = list(root.below("graph"))
    edges = [(graph, edge) for graph in graphs for edge in graph.all("edge")]
    ends = {edge.require(end) for _, edge in edges for end in ("source", "target")}
    nodes = []
    for node in root.below("node"):
        if node.all("graph") and node.get("id") not in ends:
            draft.drop("groups; the nodes in them are kept", node.get("id"))
        else:
            nodes.append(node)
    name_keys = {key.get("id") for key in root.all("key") if key.get("attr.name") == "name"}
    draft.name = next((d.text for g in graphs[:1] for d in g.all("data") if d.get("key") in name_keys), "")
    ids = _add_nodes(nodes, _Attributes(root, "node", _NODE_KEYS, draft), draft)
    attributes = _Attributes(root, "edge", _EDGE_KEYS, draft)
    for graph, edge in edges:
        cells = attributes.of(edge)
        cells["from"], cells["to"] = (ids.get(edge.get(end), edge.get(end)) for end in ("source", "target"))
        arrows = [(each.get("source"), each.get("target")) for each in edge.below("Arrows")]
        if _is_undirected(edge, graph) or any("none" not in a for a in arrows):
            draft.assume("undirected edges, and those with two arrowheads, run both ways")
            cells["two-way"] = "true"
        elif any(tail != "none" for tail, _ in arrows):
            cells["from"], cells["to"] = cells["to"], cells["from"]
        add_link(draft, edge.where, cells)
    draft.drop("hyperedges", *(edge.get("id", edge.where) for edge in root.below("hyperedge")))
    draft.found = {"nodes": len(nodes), "edges": len(edges)}


def _add_nodes(nodes: list[Element], attributes: _Attributes, draft: Draft) -> dict[str, str]:
    """Add the stations, and return the station id of each node id."""
    described: dict[str, dict[str, str]] = {}
    for node in nodes:
        if node.require("id") in described:
            raise InputError(f"{node.where}: {node.get('id')!r} is defined twice")
        described[node.get("id")] = _as_drawn(node) | attributes.of(node)
    labels = Counter(cells.get("label") for cells in described.values())
    ids = {}
    for node, (id_, cells) in zip(nodes, described.items(), strict=True):
        label = cells.get("label")
        made_by_yed = re.fullmatch(r"n\d+(::n\d+)*", id_) and any(node.below("Geometry"))
        if made_by_yed and label and labels[label] == 1 and label not in described:
            draft.assume("yEd's own node ids are replaced by the labels, where those are unique")
            cells["id"] = cells.pop("label")
        ids[id_] = cells.setdefault("id", id_)
        add_station(draft, node.where, cells)
    return ids


def _as_drawn(node: Element) -> dict[str, str]:
    """The label and centre that yEd gives a node. Its y runs down."""
    cells = {}
    for data in node.all("data"):
        if label := next((label.text for label in data.below("NodeLabel") if label.text), ""):
            cells["label"] = " ".join(label.split())
        for box in data.below("Geometry"):
            x, y, width, height = (
                number(box.get(k, "0"), box.where, k) for k in ("x", "y", "width", "height")
            )
            cells["x"], cells["y"] = str(round(x + width / 2, 2)), str(round(-y - height / 2, 2))
    return cells
