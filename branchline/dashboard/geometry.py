"""Where the page draws each station and link."""

from pydantic import BaseModel

from branchline.drawing.boxes import prominence
from branchline.drawing.canvas import Canvas
from branchline.drawing.svg import arrow_paths
from pta_mpc.model.layout import Layout, Resource
from pta_mpc.model.station import Station


class Shape(BaseModel):
    station: Station
    x: float
    y: float
    width: float
    height: float
    name: str
    notes: list[str]
    prominence: int
    """The higher are labelled first."""


class Arrow(BaseModel):
    source: str
    target: str
    standby: bool
    shaft: str
    """This and the head are SVG path data."""
    head: str
    bend: tuple[float, float]
    """The control point of the curve between the two centres."""


class Drawing(BaseModel):
    stations: list[Shape]
    links: list[Arrow]
    bounds: tuple[float, float, float, float]
    """Left, top, right and bottom."""
    resources: tuple[Resource, ...]
    max_products: int | None
    dispatch: str
    recipes: list[str]


def drawing_of(layout: Layout) -> Drawing:
    canvas = Canvas(layout)
    stations = [
        Shape(
            station=layout.station[name],
            x=box.centre.real,
            y=box.centre.imag,
            width=box.width,
            height=box.height,
            name=box.name,
            notes=box.notes,
            prominence=prominence(layout.station[name]),
        )
        for name, box in canvas.boxes.items()
    ]
    links = []
    for ends, link in layout.link.items():
        shaft, head = arrow_paths(canvas, ends, 1.5)
        control, standby = canvas.curves[ends].control, layout.is_standby(link)
        bend = control.real, control.imag
        links.append(
            Arrow(source=ends[0], target=ends[1], standby=standby, shaft=shaft, head=head, bend=bend)
        )
    low, high = canvas.bounds()
    return Drawing(
        stations=stations,
        links=links,
        bounds=(low.real, low.imag, high.real, high.imag),
        resources=layout.resources,
        max_products=layout.max_products,
        dispatch=layout.dispatch,
        recipes=list(layout.recipes),
    )
