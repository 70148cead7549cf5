"""The geometry of a picture, in pixels: boxes that keep apart, and curves that go round them."""

import cmath
import math
from dataclasses import dataclass
from itertools import count
from statistics import median

from branchline.drawing.boxes import Box, Occupied, boxes_of, pitch
from branchline.drawing.placement import FRAME, given_positions, positions, typical_link
from pta_mpc.model.layout import Layout

_GAP = 22
_SCREEN = 1500
_MAX_EXTENT = 40_000
_PUSH_WORK = 30_000
_MOST_BENT = 4000
"""In a plant with more links than this, all are straight."""
_GOLDEN_ANGLE = 2.39996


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


class Canvas:
    def __init__(self, layout: Layout) -> None:
        placed, self.boxes = positions(layout), boxes_of(layout)
        scale = pitch(self.boxes).imag
        if given_positions(layout):
            extent = max(max(axis) - min(axis) for axis in zip(*placed.values(), strict=True))
            room = median(box.width for box in self.boxes.values()) + 56
            scale = min(room / typical_link(layout, placed), _MAX_EXTENT / extent)
        for name, (x, y) in placed.items():
            self.boxes[name].centre = complex(x, -y) * scale
        for _ in range(min(60, _PUSH_WORK // len(self.boxes))):
            if not self._push_apart():
                break
        self.occupied = self._settle()
        self._bends = len(layout.link) <= _MOST_BENT
        self.curves = {pair: self.curve(*pair, two_way=pair[::-1] in layout.link) for pair in layout.link}
        low, high = self.bounds()
        self.shrinkage = max(1, (high - low).real / _SCREEN, (high - low).imag / _SCREEN * FRAME)
        """How many times larger than a screen the picture is."""

    def _push_apart(self) -> bool:
        moved, occupied = False, Occupied(self.boxes.values())
        for box in self.boxes.values():
            for other in occupied.touching(box, _GAP):
                away, lack = other.centre - box.centre, box.overlap(other, _GAP)
                if lack.real < lack.imag or (not away.imag and away.real):
                    push = complex(math.copysign(lack.real, away.real))
                else:
                    push = math.copysign(lack.imag, away.imag) * 1j
                other.centre += push / 2
                box.centre -= push / 2
                moved = True
        return moved

    def _settle(self) -> Occupied:
        """Move each box that still lies on another to a free place, along a spiral that widens quickly."""
        occupied, homeless = Occupied(), []
        for box in self.boxes.values():
            if any(occupied.touching(box, 6)):
                homeless.append(box)
            else:
                occupied.add(box)
        for index, box in enumerate(homeless):
            origin = box.centre
            for step in count():
                box.centre = origin + cmath.rect(
                    40 * 1.25 ** (step + index * 0.618 % 1), (index + step) * _GOLDEN_ANGLE
                )
                if not any(occupied.touching(box, 6)):
                    break
            occupied.add(box)
        return occupied

    def curve(self, source: str, target: str, two_way: bool = False) -> Curve:
        """Straight if no other station is in the way, else bent as little as clears the most."""
        first, last = self.boxes[source], self.boxes[target]
        middle, along = (first.centre + last.centre) / 2, last.centre - first.centre
        samples = min(int(abs(along) / 14), 60) if self._bends else 0
        best, fewest, far = (
            Curve(first.centre, middle, last.centre),
            math.inf,
            min(700, max(320, abs(along) / 2)),
        )
        for bend in (0, 80, -80, 140, -140, 220, -220, far, -far):
            curve = Curve(first.centre, middle + unit(along) * 1j * bend, last.centre)
            hit = {box for step in range(1, samples) for box in self.occupied.at(curve.at(step / samples), 5)}
            # A bend that clears only a few of many is not worth its confusion.
            if (hidden := len(hit - {first, last}) * (2 if bend else 1)) < fewest:
                best, fewest = curve, hidden
            if not fewest:
                break
        return best.shifted(4) if two_way else best

    def bounds(self) -> tuple[complex, complex]:
        """The top left and bottom right corners of all that is drawn."""
        points = [curve.at(0.5) for curve in self.curves.values()]
        for box in self.boxes.values():
            half = complex(box.width, box.height) / 2
            points += box.centre - half, box.centre + half
        xs, ys = [point.real for point in points], [point.imag for point in points]
        return complex(min(xs), min(ys)), complex(max(xs), max(ys))
