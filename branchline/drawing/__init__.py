"""Pictures of a plant."""

from branchline.drawing.placement import positions
from branchline.drawing.svg import draw_svg, notebook_picture, stacked

__all__ = ["draw_svg", "notebook_picture", "positions", "stacked"]
