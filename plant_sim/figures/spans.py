"""Sets of times."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from plant_sim.visits import Outage, OutageKind

Span = tuple[float, float]


class Window(NamedTuple):
    """The part of a run that figures are taken over."""

    start: float
    end: float

    @property
    def length(self) -> float:
        return max(0, self.end - self.start)

    def clip(self, spans: Iterable[tuple[float | None, float | None]]) -> list[Span]:
        """A span without a start never began, and one without an end still lasts."""
        first, last = self
        return [
            (begins, ends)
            for start, end in spans
            if start is not None
            and (begins := start if start > first else first)
            < (ends := last if end is None or end > last else end)
        ]


def merged(spans: Iterable[Span]) -> list[Span]:
    """The same times, in order and without overlap.

    >>> merged([(3, 4), (0, 2), (1, 3), (6, 7)])
    [(0, 4), (6, 7)]
    """
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def total(spans: Iterable[Span]) -> float:
    return sum([end - start for start, end in spans])


class Times:
    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self.spans = merged(spans)
        self._starts = [start for start, _ in self.spans]
        self._sums = [0.0, *accumulate(end - start for start, end in self.spans)]
        self.length = self._sums[-1]

    def outside(self, spans: Iterable[Span]) -> float:
        """The total length of `spans`, without what falls into these times."""
        if not self.spans:
            return total(spans)
        return sum(end - start - self._up_to(end) + self._up_to(start) for start, end in spans)

    def _up_to(self, time: float) -> float:
        count = bisect_right(self._starts, time)
        return self._sums[count] - max(0, self.spans[count - 1][1] - time) if count else 0


NEVER = Times()


def times_out(outages: Iterable[Outage], window: Window, kind: OutageKind | None = None) -> dict[str, Times]:
    """When each name was out of use. One that never was is absent."""
    spans: defaultdict[str, list[tuple[float, float | None]]] = defaultdict(list)
    for outage in outages:
        if kind in (None, outage.kind):
            spans[outage.name].append((outage.start, outage.end))
    return {name: Times(window.clip(own)) for name, own in spans.items()}
