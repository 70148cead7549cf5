"""The zones of a layout: the parts in which moves need a permit.

A product holds its station and that station's resources, and waits for what its next move takes. All
that one move takes lies in one zone, so that it is granted at once or not at all. All that can wait
for each other in a circle lies in one zone too. Between zones, waiting therefore runs one way only, and
always ends. A station that is in no zone grants its slots by itself.
"""

import networkx as nx
from networkx.utils import UnionFind

from agents.interface import Zones
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station


def find_zones(layout: Layout) -> Zones:
    def is_special(station: Station) -> bool:
        return (
            station.keeps_order
            or station.works_in_batches
            or not station.halt
            or station.id in layout.resources_at
        )

    limited = {each.id for each in layout.stations if each.capacity != "unlimited" or is_special(each)}
    together: UnionFind[str] = UnionFind()
    for resource in layout.resources:
        together.union(resource.id, *resource.stations)
    taken: dict[tuple[str, str], str] = {}
    for source, target in layout.link:
        things = [resource.id for resource in layout.resources_on.get((source, target), ())]
        things += [target] if target in limited else []
        # Leaving a belt takes one's turn, and the move out of a gate is granted with the move into it.
        if layout.station[source].keeps_order or (things and not layout.station[source].halt):
            things.append(source)
        if things:
            together.union(*things)
            taken[source, target] = things[0]
    waits: nx.DiGraph[str] = nx.DiGraph()
    waits.add_nodes_from(together[name] for name in (*limited, *layout.resource))
    waits.add_edges_from((together[a], together[thing]) for (a, _), thing in taken.items() if a in limited)
    for part in nx.strongly_connected_components(waits):
        together.union(*part)
    zone: dict[str, str] = {}
    for part in together.to_sets():
        stations = part & limited
        if len(part) > 1 or not stations or is_special(layout.station[min(stations)]):
            zone.update(dict.fromkeys(part, min(stations or part)))
    return Zones(
        {station: zone[station] for station in layout.station if station in zone},
        {ends: zone[thing] for ends, thing in taken.items() if thing in zone and ends[1] not in zone},
    )
