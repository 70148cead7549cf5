"""Layouts, scenarios and gateway files, from YAML or JSON."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from branchline.collector import paused_collector
from branchline.files.conform import Model, check_sizes, validate
from branchline.files.text import StrPath
from branchline.files.tree import Document, fold
from pta_mpc.model.errors import InputError, LayoutError, Misfit
from pta_mpc.model.layout import Layout

if TYPE_CHECKING:
    from agents.gateways.config import GatewayFile
    from plant_sim.scenario import Scenario

Kind = Literal["layout", "scenario", "gateway file"]


class _Beside(str):
    """A file's name as a scenario gives it, which remembers where that is."""

    path: Path


def kind_of(document: Document) -> Kind | None:
    """What the top-level keys say that a file is."""
    if not isinstance(document.outline, dict):
        return None
    keys = {fold(key): value for key, value in document.outline.items()}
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


@paused_collector()
def _build(document: Document, model: type[Model], kind: Kind | None = None) -> Model:
    if kind and document.text.lstrip().startswith("<"):
        raise document.error((), f"this is XML, not a {kind}; `branchline import` converts plant models")
    with _located(document):
        check_sizes(document.outline, model)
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
        return layout_in(Document.read(path))
    except InputError as error:
        raise LayoutError(str(error)) from None


def layout_in(document: Document) -> Layout:
    return _build(document, Layout, "layout")


def load_scenario(path: StrPath) -> "tuple[Scenario, Layout]":
    """Read a scenario and the layout that it names, and check one against the other."""
    return scenario_in(Document.read(path))


def scenario_in(document: Document) -> "tuple[Scenario, Layout]":
    from plant_sim.scenario import Scenario

    scenario = _build(document, Scenario, "scenario")
    layout: str | Layout = scenario.layout
    if isinstance(layout, str):
        name, layout_path = _Beside(layout), Path(document.path).parent / layout.replace("\\", "/")
        name.path = layout_path.absolute()
        scenario = scenario.model_copy(update={"layout": name})
        try:
            layout = load_layout(layout_path)
        except LayoutError as error:
            if str(error).startswith(f"{layout_path}: "):
                raise document.error(("layout",), str(error)) from None
            raise
    with _located(document):
        scenario.check(layout)
    return scenario, layout


def as_layout(given: Layout | StrPath) -> Layout:
    """A layout that is given as itself or as its file."""
    if isinstance(given, Layout):
        return given
    if not isinstance(given, str | PathLike):
        raise InputError(f"layout: give a Layout or its file, not {type(given).__name__}")
    return load_layout(given.path if isinstance(given, _Beside) else given)


def as_scenario(given: "Scenario | tuple[Scenario, Layout] | StrPath") -> "tuple[Scenario, Layout]":
    """A scenario that is given as itself, as its file, or as `load_scenario` returns it. It is checked."""
    from plant_sim.scenario import Scenario

    match given:
        case str() | PathLike():
            return load_scenario(given)
        case Scenario():
            scenario, layout = given, as_layout(given.layout)
        case (Scenario() as scenario, Layout() as layout):
            pass
        case _:
            raise InputError(f"scenario: give a Scenario or its file, not {type(given).__name__}")
    try:
        scenario.check(layout)
    except Misfit as misfit:
        raise InputError(f"scenario: {'.'.join(map(str, misfit.path))}: {misfit}") from None
    return scenario, layout


def load_gateways(path: StrPath, layout: Layout | None) -> "GatewayFile":
    """Read a gateway file, and check it against the layout if there is one."""
    from agents.gateways.config import GatewayFile

    document = Document.read(path)
    gateways = _build(document, GatewayFile, "gateway file")
    if layout is not None:
        with _located(document):
            gateways.check(layout)
    return gateways.found_from(Path(path).parent)
