"""The ways in which a gateway file can disagree with its layout."""

from collections.abc import Mapping, Sequence

from agents.gateways.config.codes import Codes, refuse_shared_codes
from agents.gateways.config.commands import Commands
from agents.gateways.config.entry import Entry
from pta_mpc.model.errors import Misfit, unknown
from pta_mpc.model.layout import Layout
from pta_mpc.model.steps import Step, with_rework


def check_against(layout: Layout, stations: Mapping[str, Entry], codes: Codes) -> None:
    """Raise `Misfit` for a name that the layout lacks, or a choice that the tags cannot express."""
    steps = [step for recipe in layout.recipes.values() for _, step in with_rework(recipe.steps)]
    named = {str(step) for step in steps if isinstance(step, Step) and step.times}
    for kind, names, known in (
        ("station", codes.stations, layout.station),
        ("operation", codes.operations, layout.operations | named),
    ):
        if stranger := next((name for name in names if name not in known), None):
            raise Misfit(("codes", f"{kind}s", stranger), unknown(kind, stranger, known))
    for name, gateway in stations.items():
        if name not in layout.station:
            raise Misfit(("stations", name), unknown("station", name, layout.station))
        if gateway.pulse and not (gateway.heartbeat or layout.station[name].heartbeat):
            raise Misfit(("stations", name, "pulse"), "a pulse needs a `heartbeat`")
        if gateway.commands:
            _check_commands(name, gateway.commands, codes, layout, steps)


def _check_commands(
    name: str, commands: Commands, codes: Codes, layout: Layout, steps: Sequence[str | Step]
) -> None:
    path, station = ("stations", name, "commands"), layout.station[name]
    own = [step for step in steps if station.offers(step)]
    operations = [*station.operations, *(each for step in own for each in station.operations_for([step]))]
    verdicts = [verdict for step in own if isinstance(step, Step) for verdict in step.verdicts]
    types = [*layout.recipes, *(station.setup if isinstance(station.setup, dict) else ())]
    for key, kind, names in (
        ("to", "stations", list(layout.total.succ[name])),
        ("operations", "operations", list(dict.fromkeys(operations))),
        ("type", "types", list(dict.fromkeys(types))),
        ("verdict", "verdicts", list(dict.fromkeys(verdicts))),
    ):
        if not getattr(commands, key):
            if len(names) > 1 and key in ("to", "operations"):
                raise Misfit(path, f"give a tag for `{key}`, to choose among {', '.join(names)}")
        elif not commands.strings:
            numbers = {each: codes.number(kind, each) or 0 for each in names}
            if missing := [each for each in names if not numbers[each]]:
                raise Misfit((*path, key), f"codes.{kind} has no number for {', '.join(missing)}")
            refuse_shared_codes(numbers, ("codes", kind))
