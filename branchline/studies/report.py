"""A comparison as one HTML page that needs no other file."""

import io
import warnings
from importlib.resources import files

import jinja2
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from branchline.drawing import draw_svg
from branchline.studies.plots import plots
from branchline.studies.tables import as_table, notes
from plant_sim.studies.comparison import Comparison
from pta_mpc.model.layout import Layout

_LOOK = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e5e9ee",
    "font.size": 9.5,
    "svg.hashsalt": "branchline",
    # The browser sets the text, in whatever script it is, and a `$` in a name is no formula.
    "svg.fonttype": "none",
    "text.parse_math": False,
}


def as_html(comparison: Comparison, layout: Layout) -> str:
    with rc_context(_LOOK), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        pictures = [(heading, caption, _inline(figure)) for heading, caption, figure in plots(comparison)]
    template: jinja2.Template = jinja2.Template(
        files(__package__).joinpath("report.html").read_text("utf-8"), autoescape=True
    )
    first = comparison.results[0]
    return template.render(
        study=comparison,
        fixed=[f"{path}={value}" for path, value in first.written.items() if path not in comparison.varied],
        several=any(each.scenario != first.scenario for each in comparison.results),
        table=as_table(comparison),
        notes=notes(comparison),
        plots=pictures,
        plant=Markup(draw_svg(layout, title="")),
    )


def _inline(figure: Figure) -> Markup:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])
