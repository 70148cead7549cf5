"""A stranger is something that equipment holds, and the controller has not put there."""

from collections import Counter
from collections.abc import Mapping

from pta_mpc.model.layout import Layout


def closed_by(layout: Layout, strangers: Mapping[str, int]) -> dict[str, str]:
    """The stations and links that they close beyond their own slots, each with the place that they fill.

    `strangers` are counted by station. Nobody can pass one on a belt, or share a batch with it.
    """
    stations = layout.station
    closed = {
        name: name for name in strangers if stations[name].keeps_order or stations[name].works_in_batches
    }
    held: Counter[str] = Counter()
    for name, count in strangers.items():
        held.update({resource.id: count for resource in layout.resources_at.get(name, ())})
    for name, count in held.items():
        if count >= (resource := layout.resource[name]).capacity:
            closed |= dict.fromkeys((*resource.stations, *resource.links), name)
    full = {name: name for name, count in strangers.items() if count >= stations[name].slots} | closed
    ends = [name for name in full if name in stations]
    for end in ends:
        for gate in layout.total.pred[end]:
            if not stations[gate].halt and gate not in full and full.keys() >= set(layout.onward[gate]):
                closed[gate] = full[gate] = full[end]
                ends.append(gate)
    return closed
