"""A station's box: its text, its size in pixels, and the room that it takes on the page."""

import math
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import median

from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

_MOST_WITH_NOTES = 80
_CELL = 128


def text_width(text: str, size: float) -> float:
    """An estimate, since the font is the viewer's."""
    return size * sum(1 if unicodedata.east_asian_width(c) in "WF" or c in "MWmw" else 0.6 for c in text)


@dataclass(eq=False)
class Box:
    """A station's outline, round its centre."""

    centre: complex
    width: float
    height: float
    name: str
    notes: list[str]

    def covers(self, point: complex, margin: float) -> bool:
        away = point - self.centre
        return abs(away.real) < self.width / 2 + margin and abs(away.imag) < self.height / 2 + margin

    def overlap(self, other: "Box", gap: float) -> complex:
        """How far the two must part, across or else down, to leave the gap. 0 if they do."""
        away = other.centre - self.centre
        across = (self.width + other.width) / 2 + gap - abs(away.real)
        down = (self.height + other.height) / 2 + gap - abs(away.imag)
        return complex(across, down) if across > 1 and down > 1 else 0


def prominence(station: Station) -> int:
    """Who is labelled first where there is not room for all: machines, then stores and entries."""
    return 2 if station.operations else 1 if station.capacity == "unlimited" or station.label else 0


def boxes_of(layout: Layout) -> dict[str, Box]:
    """Each still at the origin. In a large plant only machines have notes."""
    few = len(layout.stations) <= _MOST_WITH_NOTES
    return {each.id: _box(each, few or bool(each.operations)) for each in layout.stations}


def _box(station: Station, detailed: bool) -> Box:
    name = station.id if len(station.id) <= 22 else f"{station.id[:11]}…{station.id[-10:]}"
    about = (station.label if station.label != station.id else None) or ", ".join(station.operations)
    notes = textwrap.wrap(about, 17, max_lines=2, placeholder="…") if detailed and about else []
    width = max([text_width(name, 13), *(text_width(note, 9.6) for note in notes)]) + 16
    return Box(0, max(width, 36), 26 + 12 * len(notes), name, notes)


def pitch(boxes: dict[str, Box]) -> complex:
    """From one column to the next, and from one row to the next, with room for an arrow between."""
    widths, heights = [box.width for box in boxes.values()], [box.height for box in boxes.values()]
    return complex((median(widths) + max(widths)) / 2 + 40, (median(heights) + max(heights)) / 2 + 40)


class Occupied:
    """Boxes by the squares of the page that they touch, to find those near a place in constant time."""

    def __init__(self, boxes: Iterable[Box] = ()) -> None:
        self._squares: dict[tuple[int, int], list[Box]] = defaultdict(list)
        for box in boxes:
            self.add(box)

    def add(self, box: Box) -> None:
        for square in _squares(box, 8):
            self._squares[square].append(box)

    def at(self, point: complex, margin: float) -> list[Box]:
        """Those that cover the point, with a margin of up to 8."""
        near = self._squares.get((int(point.real // _CELL), int(point.imag // _CELL)), ())
        return [box for box in near if box.covers(point, margin)]

    def touching(self, box: Box, gap: float) -> Iterator[Box]:
        """Some may come twice. Of a heap, only the first few are looked at."""
        for square in _squares(box, gap):
            for other in self._squares.get(square, [])[:24]:
                if other is not box and box.overlap(other, gap):
                    yield other


def _squares(box: Box, margin: float) -> Iterator[tuple[int, int]]:
    half = complex(box.width / 2 + margin, box.height / 2 + margin)
    low, high = (box.centre - half) / _CELL, (box.centre + half) / _CELL
    for column in range(math.floor(low.real), math.floor(high.real) + 1):
        for row in range(math.floor(low.imag), math.floor(high.imag) + 1):
            yield column, row
