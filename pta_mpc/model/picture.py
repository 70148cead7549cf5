"""How a layout gets its picture in a notebook, although the model imports nothing that draws."""

from collections.abc import Callable
from typing import Any

draw: Callable[[Any], str | None] | None = None
"""The function that turns a layout into SVG. Importing the package `branchline` puts it here."""
