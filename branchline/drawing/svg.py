"""A plant with routes and failures as one SVG, which needs no script, font or style sheet."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import cycle, pairwise

from branchline.drawing.boxes import Box, prominence, text_width
from branchline.drawing.callouts import callouts
from branchline.drawing.canvas import Canvas, unit
from pta_mpc.model.layout import Layout
from pta_mpc.model.station import Station

LinkName = str | tuple[str, str]
"""A link's two ends, or `a->b`."""

MAX_PICTURED = 2000
"""The most stations that a notebook draws without being asked."""

_INK, _MUTED, _LINE, _PAPER = "#1c2733", "#5a6877", "#9aa7b4", "#ffffff"
_FAILED, _HIGHLIGHT = "#c62828", "#8e44ad"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_ROUTE_COLOURS = ("#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
_DASHED = ' stroke-dasharray="5 4"'
_MARGIN = 28
_ROUTE_SPACING = 6
_BROWSER_ZOOM = 4
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def draw_svg(
    layout: Layout,
    routes: Mapping[str, Sequence[str]] | None = None,
    failed: Iterable[LinkName] = (),
    title: str | None = None,
    highlight_links: Iterable[LinkName] = (),
    highlight_label: str = "highlighted link",
    fills: Mapping[str, str] | None = None,
) -> str:
    """Draw the plant. `routes` are station ids by legend label; `failed` holds stations and links.

    A highlighted link need not be in the layout, so that proposed links can be shown. `fills` gives
    stations colours of their own, by id.
    """
    canvas, routes, failed = Canvas(layout), routes or {}, set(failed)
    colours = dict(zip(routes, cycle(_ROUTE_COLOURS), strict=False))
    highlighted = [ends for link in highlight_links if (ends := link_ends(layout, link))]
    broken = {link_ends(layout, link) for link in failed if link not in layout.station}
    users: dict[tuple[str, str], list[str]] = defaultdict(list)
    for label, route in routes.items():
        for pair in dict.fromkeys(pairwise(route)):
            users[pair].append(colours[label])

    body, thick = [], min(2.5, canvas.shrinkage)
    for pair, link in layout.link.items():
        if pair in broken or (pair not in users and pair not in highlighted):
            colour = _FAILED if pair in broken else _LINE
            body.append(_arrow(canvas, pair, colour, 1.4 * thick, dashed=layout.is_standby(link)))
    for pair, shared in users.items():
        for index, colour in enumerate(shared):
            offset = (index - (len(shared) - 1) / 2) * _ROUTE_SPACING * thick
            body.append(_arrow(canvas, pair, colour, 3.2 * thick, offset=offset))
    body += (_arrow(canvas, pair, _HIGHLIGHT, 3.2 * thick, dashed=True) for pair in highlighted)
    for station in layout.stations:
        ending = [colours[label] for label, route in routes.items() if route and route[-1] == station.id]
        fill = (fills or {}).get(station.id)
        body.append(_station(station, canvas.boxes[station.id], station.id in failed, ending, thick, fill))
    body += (_cross(curve.at(0.5), thick) for pair, curve in canvas.curves.items() if pair in broken)

    if canvas.shrinkage >= 1.5:
        body += _callouts(layout, canvas, failed)

    keys = [(label, _stroke("M0 0h26", colour, 3.2)) for label, colour in colours.items()]
    if highlighted:
        keys.append((highlight_label, _stroke("M0 0h26", _HIGHLIGHT, 3.2, dashed=True)))
    if any(map(layout.is_standby, layout.links)):
        keys.append(("standby", _stroke("M0 0h26", _LINE, 1.4, dashed=True)))
    if failed:
        keys.append(("failed", _cross(17)))
    return _page(canvas, layout.name if title is None else title, body, keys)


def notebook_picture(layout: Layout) -> str | None:
    """Return what a notebook shows for a layout. A large one is left out, as nobody asked to wait for it."""
    return draw_svg(layout) if len(layout.stations) <= MAX_PICTURED else None


def stacked(drawings: Iterable[str]) -> str:
    """Several of `draw_svg`'s drawings as one, each below the last."""
    parts, width, height = [], 0.0, 0.0
    for drawing in drawings:
        own_width, own_height = (
            float(drawing.split(f' {key}="')[1].partition('"')[0]) for key in ("width", "height")
        )
        parts.append(f'<svg y="{height:g}" width="{own_width:g}" height="{own_height:g}">{drawing}</svg>')
        width, height = max(width, own_width), height + own_height
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:g} {height:g}">{"".join(parts)}</svg>\n'
    )


def link_ends(layout: Layout, link: LinkName) -> tuple[str, str] | None:
    if not isinstance(link, str):
        return link[0], link[1]
    splits = ((link[: arrow.start()], link[arrow.end() :]) for arrow in re.finditer("->", link))
    return next((ends for ends in splits if all(end in layout.station for end in ends)), None)


def _callouts(layout: Layout, canvas: Canvas, failed: set[LinkName]) -> Iterator[str]:
    size = 12 * canvas.shrinkage
    yield f'<g stroke="{_PAPER}" stroke-width="{size / 5:.1f}" stroke-linejoin="round" paint-order="stroke">'
    for station, label in callouts(layout, canvas, size, first=layout.station.keys() & failed):
        colour = _FAILED if station.id in failed else _INK if prominence(station) else _MUTED
        yield _text(label.centre + size * 0.35j, label.name, round(size, 1), colour, bold=colour != _MUTED)
    yield "</g>"


def _page(canvas: Canvas, title: str, body: list[str], keys: list[tuple[str, str]]) -> str:
    low, high = canvas.bounds()
    factor = canvas.shrinkage
    size = (high - low) / factor
    widest = max([size.real, text_width(title, 17), 260, *(text_width(key, 12.5) + 34 for key, _ in keys)])
    width, top = widest + 2 * _MARGIN, _MARGIN + (38 if title else 0)
    legend = list(_flow(keys, width, top + size.imag + 36))
    height = (legend[-1][0] if legend else top + size.imag) + _MARGIN
    origin = complex((width - size.real) / 2, top) - low / factor
    # The picture opens whole, unless a browser could then not zoom in far enough to read it.
    zoom = max(1, factor / _BROWSER_ZOOM)
    shrunk = f" scale({1 / factor:.6g})" * (factor > 1)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" '
            f'width="{width * zoom:.0f}" height="{height * zoom:.0f}" '
            f'viewBox="0 0 {width:.0f} {height:.0f}" role="img" '
            "font-family=\"system-ui, 'Segoe UI', Helvetica, Arial, sans-serif\">",
            f"<title>{_escaped(title)}</title>",
            f'<rect width="100%" height="100%" rx="8" fill="{_PAPER}"/>',
            _text(complex(_MARGIN, _MARGIN + 10), title, 17, _INK, bold=True),
            f'<g transform="translate({_xy(origin)}){shrunk}" text-anchor="middle">',
            *body,
            "</g>",
            *(entry for _, entry in legend),
            "</svg>\n",
        ]
    )


def _flow(keys: list[tuple[str, str]], width: float, y: float) -> Iterator[tuple[float, str]]:
    x = float(_MARGIN)
    for label, symbol in keys:
        length = 34 + text_width(label, 12)
        if x > _MARGIN and x + length > width - _MARGIN:
            x, y = _MARGIN, y + 22
        yield y, f'<g transform="translate({x:.0f} {y:.0f})">{symbol}{_text(34 + 4j, label, 12.5, _INK)}</g>'
        x += length + 18


def _arrow(
    canvas: Canvas, pair: tuple[str, str], colour: str, width: float, dashed: bool = False, offset: float = 0
) -> str:
    shaft, head = arrow_paths(canvas, pair, width, offset)
    return _stroke(shaft, colour, width, dashed) + f'<path d="{head}" fill="{colour}"/>'


def arrow_paths(canvas: Canvas, pair: tuple[str, str], width: float, offset: float = 0) -> tuple[str, str]:
    """The path data of an arrow's shaft and head."""
    first, last = canvas.boxes[pair[0]], canvas.boxes[pair[1]]
    whole = (canvas.curves.get(pair) or canvas.curve(*pair)).shifted(offset)
    begin, end = whole.leaves(first, 0, -2), whole.leaves(last, 1, 1.5)
    head = 6.5 + width
    shaft = whole.between(begin, max(begin, end - head / (abs(whole.end - whole.start) + head)))
    tip = whole.at(end)
    along = unit(tip - shaft.end) * head
    corners = (tip, tip - along * (1.1 + 0.42j), tip - along * (1.1 - 0.42j))
    path = f"M{_xy(shaft.start)}Q{_xy(shaft.control)} {_xy(shaft.end)}"
    return path, f"M{' '.join(map(_xy, corners))}z"


def _station(
    station: Station, box: Box, failed: bool, route_ends: list[str], scale: float, own_fill: str | None
) -> str:
    fill, edge = (_PAPER, _LINE) if station.standby else ("#f1f5f9", "#64748b")
    if station.operations or station.capacity == "unlimited":
        fill = "#dde8f4"
    if failed:
        fill, edge = "#fdeaea", _FAILED
    corner = box.centre - complex(box.width, box.height) / 2
    about = " · ".join(filter(None, [station.id, station.label, ", ".join(station.operations)]))
    parts = [
        f"<g><title>{_escaped(about)}</title>",
        f'<rect x="{corner.real:.1f}" y="{corner.imag:.1f}" width="{box.width:.1f}" '
        f'height="{box.height}" rx="7" '
        f'fill="{_escaped(own_fill or fill)}" stroke="{edge}" '
        f'stroke-width="{1.8 if failed else 1.1}"{_DASHED * station.standby}/>',
    ]
    line = complex(box.centre.real, corner.imag + 17.5)
    parts.append(_text(line, box.name, 13, _FAILED if failed else _INK, bold=True))
    ink = _INK if own_fill else _MUTED
    parts += (_text(line + 12j * (n + 1.05), note, 10, ink) for n, note in enumerate(box.notes))
    if failed:
        parts.append(_cross(corner + box.width - 2 + 2j, scale))
    parts += (_dot(corner + 2 + 2j + 13 * n, 6.5, colour) for n, colour in enumerate(route_ends))
    return "".join(parts) + "</g>"


def _cross(centre: complex, scale: float = 1) -> str:
    sign = _dot(0, 8.5, _FAILED) + _stroke("M-3-3l6 6m0-6l-6 6", _PAPER, 1.8)
    return f'<g transform="translate({_xy(centre)}) scale({scale:.3g})">{sign}</g>'


def _dot(centre: complex, radius: float, colour: str) -> str:
    place = f'cx="{centre.real:.1f}" cy="{centre.imag:.1f}"'
    return f'<circle {place} r="{radius}" fill="{colour}" stroke="{_PAPER}" stroke-width="1.5"/>'


def _stroke(path: str, colour: str, width: float, dashed: bool = False) -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.3g}"{_DASHED * dashed}/>'


def _text(at: complex, text: str, size: float, colour: str, bold: bool = False) -> str:
    style = f'font-size="{size}" fill="{colour}"' + ' font-weight="600"' * bold
    return f'<text x="{at.real:.1f}" y="{at.imag:.1f}" {style}>{_escaped(text)}</text>'


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _escaped(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text))
