"""Layouts, scenarios and gateway files, from YAML or JSON."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from branchline.files.conform import Model, validate
from branchline.files.text import StrPath
from branchline.files.tree import Document, fold
from pta_mpc.model.errors import InputError, LayoutError, Misfit
from pta_mpc.model.layout import Layout

if TYPE_CHECKING:
    from agents.gateways.config import GatewayFile
    from plant_sim.scenario import Scenario

Kind = Literal["layout", "scenario", "gateway file"]


def kind_of(document: Document) -> Kind | None:
    """What the top-level keys say that a file is."""
    if not isinstance(document.root, dict):
        return None
    keys = {fold(key): value for key, value in document.root.items()}
    if "links" in keys or isinstance(keys.get("stations"), list):
        return "layout"
    if keys.keys() & {"layout", "products", "events", "expect"}:
        return "scenario"
    return "gateway file" if isinstance(keys.get("stations"), dict) else None


@contextmanager
def _located(document: Document) -> Iterator[None]:
    try:
        yield
    except Misfit as misfit:
        raise document.error(misfit.path, str(misfit)) from None


def _build(document: Document, model: type[Model], kind: Kind | None = None) -> Model:
    if kind and document.text.lstrip().startswith("<"):
        raise document.error((), f"this is XML, not a {kind}; `branchline import` converts plant models")
    if document.root is None:
        raise document.error((), "the file is empty")
    if not isinstance(document.root, dict):
        raise document.error((), "expected YAML or JSON with keys such as `version: 1` at the top")
    with _located(document):
        try:
            return validate(document.root, model)
        except Misfit as misfit:
            found = kind_of(document)
            if kind and found not in (kind, None) and len(misfit.path) <= 1:
                cause = f"{misfit} (this looks like a {found}, and a {kind} is needed)"
                raise Misfit(misfit.path, cause) from None
            raise


def load_model(path: StrPath, model: type[Model]) -> Model:
    """Read any file model, or raise `InputError` with the file, the line and the cause."""
    return _build(Document.read(path), model)


def load_layout(path: StrPath) -> Layout:
    """Read a layout from YAML or JSON, or raise `LayoutError` with the file, the line and the cause."""
    try:
        return _build(Document.read(path), Layout, "layout")
    except InputError as error:
        raise LayoutError(str(error)) from None


def load_scenario(path: StrPath) -> "tuple[Scenario, Layout]":
    """Read a scenario and the layout that it names, and check one against the other."""
    from plant_sim.scenario import Scenario

    document = Document.read(path)
    scenario = _build(document, Scenario, "scenario")
    layout_path = Path(path).parent / str(scenario.layout).replace("\\", "/")
    try:
        layout = load_layout(layout_path)
    except LayoutError as error:
        if str(error).startswith(f"{layout_path}: "):
            raise document.error(("layout",), str(error)) from None
        raise
    with _located(document):
        scenario.check(layout)
    return scenario, layout


def load_gateways(path: StrPath, layout: Layout | None) -> "GatewayFile":
    """Read a gateway file, and check it against the layout if there is one."""
    from agents.gateways.config import GatewayFile

    document = Document.read(path)
    gateways = _build(document, GatewayFile, "gateway file")
    if layout is not None:
        with _located(document):
            gateways.check(layout)
    return gateways
