"""Layouts to and from networkx graphs. networkx is imported on use, since that is slow."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from pta_mpc.model.errors import LayoutError, Misfit

if TYPE_CHECKING:
    import networkx as nx

    Graph = nx.Graph[Any]

Model = TypeVar("Model", bound=BaseModel)

ORDER = "index"
"""An edge's place among the links, which a graph would forget and which settles ties between routes."""
_CUSTOMARY = {"pos": "position", "weight": "price"}


def from_graph(
    graph: "Graph", layout: type[Model], station: type[BaseModel], link: type[BaseModel], keys: dict[str, Any]
) -> Model:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise LayoutError(f"expected a networkx graph, not {type(graph).__name__}")
    stations = [
        _built(station, f"node {node!r}", _known(station, data) | {"id": str(node)})
        for node, data in graph.nodes(data=True)
    ]
    edges = list(graph.to_directed(as_view=True).edges(data=True))
    edges.sort(key=lambda edge: place if isinstance(place := edge[2].get(ORDER), int) else len(graph) ** 2)
    links = []
    for source, target, data in edges:
        ends = {"source": str(source), "target": str(target)}
        links.append(_built(link, f"edge {source!r} to {target!r}", _known(link, data) | ends))
    given = {key: value for key, value in _known(layout, graph.graph).items() if value != ""}
    return _built(layout, "the graph", given | keys | {"stations": stations, "links": links})


def to_graph(layout: BaseModel) -> "nx.DiGraph[str]":
    import networkx as nx

    keys = layout.model_dump(by_alias=False)
    stations, links = keys.pop("stations"), keys.pop("links")
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.graph.update(_filled(keys))
    graph.add_nodes_from((station.pop("id"), _filled(station)) for station in stations)
    graph.add_edges_from(
        (link.pop("source"), link.pop("target"), _filled(link) | {ORDER: place})
        for place, link in enumerate(links)
    )
    return graph


def _filled(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value not in (None, (), {})}


def _known(model: type[BaseModel], data: Mapping[Any, Any]) -> dict[str, Any]:
    """A graph may carry anything, so other attributes are passed over; a likely typing error is named."""
    fields, known = model.model_fields, {}
    for key, value in data.items():
        if key in fields or (_CUSTOMARY.get(key) in fields and _CUSTOMARY[key] not in data):
            known[key if key in fields else _CUSTOMARY[key]] = getattr(value, "tolist", lambda v=value: v)()
        elif (
            key != ORDER and key not in _CUSTOMARY and (close := get_close_matches(str(key), fields, 1, 0.8))
        ):
            warnings.warn(f"the attribute {key!r} is ignored; did you mean {close[0]!r}?", stacklevel=4)
    return known


def _built(model: type[Model], where: str, keys: dict[str, Any]) -> Model:
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        inner = first.get("ctx", {}).get("error")
        path = [*first["loc"], *(inner.path if isinstance(inner, Misfit) else ())]
        words = [where, *(step for step in path if isinstance(step, str))]
        raise LayoutError(": ".join([*words, first["msg"].removeprefix("Value error, ")])) from None
