"""The geometry of a picture, in pixels: boxes that keep apart, and curves that go round them."""

import math
import textwrap
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from branchline.drawing.placement import positions, typical_link
from pta_mpc.model.layout import Layout, Station

_MOST_WITH_LABELS = 80
_CELL = 200
_GAP = 22
_MAX_EXTENT = 40_000


def text_width(text: str, size: float) -> float:
    """An estimate, since the font is the viewer's."""
    return size * sum(1 if unicodedata.east_asian_width(c) in "WF" or c in "MWmw" else 0.6 for c in text)


@dataclass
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


@dataclass(frozen=True)
class Curve:
    """A quadratic Bézier curve."""

    start: complex
    control: complex
    end: complex

    def at(self, t: float) -> complex:
        return (1 - t) ** 2 * self.start + 2 * t * (1 - t) * self.control + t**2 * self.end

    def between(self, first: float, last: float) -> "Curve":
        control = (1 - first) * (1 - last) * self.start + first * last * self.end
        control += (first + last - 2 * first * last) * self.control
        return Curve(self.at(first), control, self.at(last))

    def shifted(self, distance: float) -> "Curve":
        aside = unit(self.end - self.start) * 1j * distance
        return Curve(self.start + aside, self.control + aside, self.end + aside)

    def leaves(self, box: Box, inside: float, margin: float) -> float:
        """Where the curve crosses the outline of a box that covers its end `inside`, 0 or 1."""
        outside = 1 - inside
        for _ in range(14):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if box.covers(self.at(middle), margin) else (inside, middle)
        return inside


def unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1


def _shorten(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def _box(station: Station, centre: complex, detailed: bool) -> Box:
    name = _shorten(station.id, 22)
    about = station.label if station.label != station.id else None
    notes = textwrap.wrap(about or ", ".join(station.operations), 17, max_lines=2, placeholder="…")
    notes = notes if detailed else []
    width = max([text_width(name, 13), *(text_width(note, 9.6) for note in notes)]) + 16
    return Box(centre, max(width, 36), 26 + 12 * len(notes), name, notes)


class Canvas:
    def __init__(self, layout: Layout) -> None:
        placed, detailed = positions(layout), len(layout.stations) <= _MOST_WITH_LABELS
        self.boxes = {
            id_: _box(layout.station[id_], complex(x, -y), detailed) for id_, (x, y) in placed.items()
        }
        extent = max(max(axis) - min(axis) for axis in zip(*placed.values(), strict=True)) or 1
        room = median(box.width for box in self.boxes.values()) + 56
        scale = min(room / typical_link(layout, placed), _MAX_EXTENT / extent)
        for box in self.boxes.values():
            box.centre *= scale
        self._index()
        for _ in range(min(60, 30_000 // len(self.boxes))):
            if not self._push_apart():
                break
            self._index()
        self.curves = {pair: self.curve(*pair, two_way=pair[::-1] in layout.link) for pair in layout.link}

    def _index(self) -> None:
        self._grid: dict[tuple[int, int], list[Box]] = defaultdict(list)
        for box in self.boxes.values():
            self._grid[int(box.centre.real // _CELL), int(box.centre.imag // _CELL)].append(box)

    def _near(self, point: complex) -> Iterator[Box]:
        column, row = int(point.real // _CELL), int(point.imag // _CELL)
        for across in (-1, 0, 1):
            for down in (-1, 0, 1):
                yield from self._grid.get((column + across, row + down), [])[:20]

    def _push_apart(self) -> bool:
        moved = False
        for box in self.boxes.values():
            for other in self._near(box.centre):
                away = other.centre - box.centre
                across = (box.width + other.width) / 2 + _GAP - abs(away.real)
                down = (box.height + other.height) / 2 + _GAP - abs(away.imag)
                if other is not box and across > 1 and down > 1:
                    sideways = across < down or (not away.imag and bool(away.real))
                    push = (
                        math.copysign(across, away.real) if sideways else math.copysign(down, away.imag) * 1j
                    )
                    other.centre += push / 2
                    box.centre -= push / 2
                    moved = True
        return moved

    def curve(self, source: str, target: str, two_way: bool = False) -> Curve:
        """Straight if no other station is in the way, else bent as little as clears them."""
        first, last = self.boxes[source], self.boxes[target]
        middle, aside = (first.centre + last.centre) / 2, unit(last.centre - first.centre) * 1j
        samples = min(int(abs(last.centre - first.centre) / 20), 40) if len(self.boxes) <= 2000 else 0
        for bend in (0, 80, -80, 140, -140, 220, -220, 0):
            curve = Curve(first.centre, middle + aside * bend, last.centre)
            points = (curve.at(step / samples) for step in range(1, samples))
            if not any(
                b is not first and b is not last and b.covers(p, 5) for p in points for b in self._near(p)
            ):
                break
        return curve.shifted(4) if two_way else curve

    def bounds(self) -> tuple[complex, complex]:
        """The top left and bottom right corners of all that is drawn."""
        points = [curve.at(0.5) for curve in self.curves.values()]
        for box in self.boxes.values():
            half = complex(box.width, box.height) / 2
            points += box.centre - half, box.centre + half
        xs, ys = [point.real for point in points], [point.imag for point in points]
        return complex(min(xs), min(ys)), complex(max(xs), max(ys))
