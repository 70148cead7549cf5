"""A layout's traffic rules, judged from commands and their outcomes alone.

The simulated equipment and the ledger both ask here. This shares no logic with the agents, so that a
mistake in theirs cannot hide itself.

- A station holds `capacity` products, counting those on their way in or out.
- A link's resource is held from a move's start to its end. A station's resource is held from the start of
  the move or load in until the end of the move or unloading out of the last of its stations.
- With `same-direction`, products that took a resource at the same entry count as one. The entry is the move's
  target if that is one of the resource's stations, and otherwise the move's source.
- At a `fifo` station a product starts to leave only when all that arrived before it are gone. One that is
  taken out before its order is complete may go from where it stands.
- A `halt: false` station is entered only while a station after it has room. The station that the product
  goes on to had room when the stay ended, unless something failed.
- A `through: false` station is entered only for a step, as the start, or as the scrap station.
- At most `max_products` are between the start of their loading and the end of their unloading.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from bus.messages import Command
from pta_mpc.model.layout import Layout, Resource
from pta_mpc.model.steps import Steps

_MOST_NAMED = 8


@dataclass(slots=True)
class _Passage:
    """A product's way through a station where it may not halt."""

    disturbances: int | None
    """Their count when it set off; None if something was out of use then."""
    full: frozenset[str] = frozenset()
    """The stations after this one that had no room when the stay ended."""


class TrafficRules:
    def __init__(self, layout: Layout) -> None:
        self.holders: defaultdict[str, set[str]] = defaultdict(set)
        """The products in each station, or on their way into it."""
        self.entries: dict[str, dict[str, str]] = {resource.id: {} for resource in layout.resources}
        """For each resource, the products that hold it, each with its entry."""
        self._layout = layout
        self._inside: set[str] = set()
        self._queues: dict[str, dict[str, None]] = {s.id: {} for s in layout.stations if s.queue == "fifo"}
        self._passages: dict[tuple[str, str], _Passage] = {}
        self._out_of_use: set[str] = set()
        self._disturbances = 0

    def breach(self, station: str, command: Command, steps: Steps | None) -> str | None:
        """The rule that a possible command would break.

        `steps` are those still to do after the stay at `station`; for a load, all of them. They are None for
        a product whose order is unknown or cancelled.
        """
        product = command.product
        if target := command.to:
            return (
                self._overtaking(product, station)
                or self._halted(product, station, target)
                or self._may_not_enter(product, station, target, steps)
            )
        if command.action == "load":
            return self._too_many() or self._may_not_enter(product, None, station, steps)
        complete = command.action == "unload" and steps is not None and not steps
        return self._overtaking(product, station) if complete else None

    def begin(self, station: str, command: Command) -> None:
        product, to = command.product, command.to
        target = to or station
        self.holders[target].add(product)
        if not to and command.action != "load":
            return
        self._inside.add(product)
        for resource, entry in self._needed(station if to else None, target) if self.entries else ():
            self.entries[resource.id].setdefault(product, entry)
        if not self._layout.station[target].halt:
            self._passages[product, target] = _Passage(None if self._out_of_use else self._disturbances)

    def end(self, station: str, command: Command, done: bool) -> None:
        product, target, action = command.product, command.to, command.action
        if done and action == "process" and not self._passages:
            return
        if not done:
            self._disturbances += 1
            if target:
                self._vacate(product, target, station, (station, target))
            elif action == "load":
                self._vacate(product, station, None)
            return
        if action != "load" and action != "process":
            self._vacate(product, station, target, (station, target) if target else None)
        if action != "unload":
            here = target or station
            if action != "process" and here in self._queues:
                self._queues[here][product] = None
            # A stay of no time has no command, so an arrival counts as its end until one follows.
            if self._passages and (passage := self._passages.get((product, here))):
                passage.full = frozenset(s for s in self._layout.total[here] if self._is_full(s, product))

    def relocate(self, product: str, station: str | None) -> None:
        """Somebody has put the product there by hand, or taken it out."""
        self._disturbances += 1
        for name in [name for name, held in self.holders.items() if product in held and name != station]:
            self._vacate(product, name, station)
        kept = self._layout.resources_at.get(station or "", ())
        for resource in self._layout.resources:
            if resource in kept:
                self.entries[resource.id].setdefault(product, station or "")
            else:
                self.entries[resource.id].pop(product, None)
        if station:
            self._inside.add(product)
            self.holders[station].add(product)
            self._queues.get(station, {}).setdefault(product)

    def forget(self, product: str, station: str) -> None:
        """The product has gone to a station whose commands are not seen."""
        self._vacate(product, station, None)

    def disturb(self, name: str, out_of_use: bool) -> None:
        """Something has failed or is back. Either may change a route, which excuses a halt."""
        self._disturbances += 1
        (self._out_of_use.add if out_of_use else self._out_of_use.discard)(name)

    def _vacate(
        self, product: str, left: str, now_at: str | None, link: tuple[str, str] | None = None
    ) -> None:
        layout = self._layout
        self.holders[left].discard(product)
        if now_at is None:
            self._inside.discard(product)
        if left in self._queues:
            self._queues[left].pop(product, None)
        if self._passages:
            self._passages.pop((product, left), None)
        if self.entries:
            kept = {resource.id for resource in layout.resources_at.get(now_at or "", ())}
            for resource in layout.resources_at.get(left, ()) + layout.resources_on.get(link or ("", ""), ()):
                if resource.id not in kept:
                    self.entries[resource.id].pop(product, None)

    def _needed(self, source: str | None, target: str) -> Iterable[tuple[Resource, str]]:
        """The resources of a move or a load, each with the entry at which it would be taken."""
        on_link = self._layout.resources_on.get((source or "", target), ())
        needed = {resource.id: (resource, source or target) for resource in on_link}
        needed |= {resource.id: (resource, target) for resource in self._layout.resources_at.get(target, ())}
        return needed.values()

    def _is_full(self, station: str, but_for: str) -> bool:
        held = self.holders[station]
        return len(held) - (but_for in held) >= self._layout.station[station].slots

    def _too_many(self) -> str | None:
        most = self._layout.max_products
        if most is None or len(self._inside) < most:
            return None
        return f"the plant already holds its max_products of {most}"

    def _overtaking(self, product: str, station: str) -> str | None:
        queue = self._queues.get(station)
        if not queue or product not in queue or (first := next(iter(queue))) == product:
            return None
        return f"that is overtaking: {first} arrived at {station} before it and has not left"

    def _halted(self, product: str, station: str, target: str) -> str | None:
        passage = self._passages.get((product, station)) if self._passages else None
        if passage and passage.disturbances == self._disturbances and target in passage.full:
            return f"it has halted at {station}, where nobody may: {target} was full when its stay ended"
        return None

    def _may_not_enter(
        self, product: str, source: str | None, target: str, steps: Steps | None
    ) -> str | None:
        layout = self._layout
        there = layout.station[target]
        if self._is_full(target, product):
            return f"that is a collision: {target} is full with {_named(self.holders[target])}"
        for resource, entry in self._needed(source, target) if self.entries else ():
            if cause := self._taken(resource, product, entry):
                return cause
        if (there.through and there.halt) or steps is None or target == layout.scrap:
            return None
        done = there.steps_done(steps, 0)
        if not there.through and source is not None and not done:
            return f"{target} is entered only for a step, and its next is {steps[0] if steps else 'none'}"
        goes_on = done < len(steps)
        if not there.halt and goes_on and all(self._is_full(s, product) for s in layout.total[target]):
            return f"nobody may halt at {target}, and no station after it has room"
        return None

    def _taken(self, resource: Resource, product: str, entry: str) -> str | None:
        entries = self.entries[resource.id]
        if product in entries:
            return None
        count = len({entry, *entries.values()}) if resource.shared else len(entries) + 1
        if count <= resource.capacity or (resource.shared and entry in entries.values()):
            return None
        direction = ", from another direction" if resource.shared else ""
        return f"the resource {resource.id} is held by {_named(entries)}{direction}"


def _named(products: Iterable[str]) -> str:
    names = sorted(products)
    return ", ".join(names[:_MOST_NAMED]) + (", …" if len(names) > _MOST_NAMED else "")
