"""Larger names beside stations, for a plant whose boxes are too small to read in the whole view."""

import random
from collections.abc import Container

from branchline.drawing.boxes import Box, prominence, text_width
from branchline.drawing.canvas import Canvas
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

_MOST_TRIED = 300


def callouts(layout: Layout, canvas: Canvas, size: float, first: Container[str]) -> list[tuple[Station, Box]]:
    """Machines come first. Other stations are named here and there, where the name hides nothing."""
    low, high = canvas.bounds()
    page = Box((low + high) / 2, (high - low).real, (high - low).imag, "", [])
    # Shuffled, so that those that are tried are spread over the plant.
    stations = random.Random(0).sample(layout.stations, len(layout.stations))
    ranked = sorted(stations, key=lambda each: (each.id not in first, -prominence(each)))
    found: list[tuple[Station, Box]] = []
    for station in ranked[:_MOST_TRIED]:
        box, wanted = canvas.boxes[station.id], station.id in first or prominence(station)
        width, spots = text_width(box.name, size), []
        for side in (-1j, 1j, 1, -1):
            away = complex(side.real * (box.width + width + 12), side.imag * (box.height + size + 8)) / 2
            label = Box(box.centre + away, width, size, box.name, [])
            on_page = all(page.covers(label.centre + end * width / 2, 2 * size) for end in (-1, 1))
            if on_page and not any(
                label.overlap(other, size * (0.25 if wanted else 4)) for _, other in found
            ):
                hidden = sum(len(canvas.occupied.at(label.centre + width * n / 8, 8)) for n in range(-4, 5))
                spots += [(hidden, label)] if wanted or not hidden else []
        if spots:
            found.append((station, min(spots, key=lambda spot: spot[0])[1]))
    return found
