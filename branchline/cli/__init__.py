"""The `branchline` command. Each subcommand is `command` in the module named here, loaded on use."""

import sys
from importlib import import_module

import click

from branchline.cli.passwords import hidden, hidden_in_errors, hide_from_process_list
from bus.transport import BusError
from pta_mpc.model.errors import InputError, unknown

_MODULES = {
    "demo": "demo",
    "init": "init",
    "import": "import_",
    "check": "check",
    "draw": "draw",
    "schema": "schema",
    "plan": "plan",
    "simulate": "simulate",
    "compare": "compare",
    "advise": "advise",
    "run": "run",
    "state": "state",
    "plant": "plant",
    "gateway": "gateway",
    "order": "order",
    "status": "status",
    "maintenance": "maintenance",
    "dashboard": "dashboard",
    "replay": "replay",
    "report": "report",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _MODULES:
            raise click.UsageError(unknown("command", cmd_name, _MODULES), ctx)
        command: click.Command = import_module(f"{__name__}.{_MODULES[cmd_name]}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        with hidden_in_errors():
            return super().invoke(ctx)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="branchline")
def cli() -> None:
    """Keep products moving when stations fail. Start with `branchline demo`.

    Exit status: 0 on success, 1 for UNSAT or a failed expectation, 2 for bad input.
    """


def main() -> None:
    hide_from_process_list()
    try:
        cli(prog_name="branchline")
    except (InputError, BusError) as error:
        click.echo(f"Error: {hidden(str(error))}", err=True)
        sys.exit(2)
