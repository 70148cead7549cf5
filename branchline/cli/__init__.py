"""The `branchline` command. Each subcommand is `command` in the module named here, loaded on use."""

import gc
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import click

from branchline.cli.passwords import hidden, hidden_in_errors, hide_from_process_list
from branchline.collector import paused_collector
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
    "users": "users",
    "replay": "replay",
    "report": "report",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _MODULES:
            raise click.UsageError(unknown("command", cmd_name, _MODULES), ctx)
        # What imports make lives as long as the process, so searching it for garbage only costs time.
        with paused_collector():
            command: click.Command = import_module(f"{__name__}.{_MODULES[cmd_name]}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = formatter.width - 6 - max(map(len, _MODULES))
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, self._outline(ctx, name).get_short_help_str(width)) for name in _MODULES]
            )

    def _outline(self, ctx: click.Context, name: str) -> click.Command:
        """Return a command with its help alone, read from its source, as importing all takes seconds."""
        import ast

        with suppress(OSError):
            for node in ast.parse(Path(__file__).with_name(f"{_MODULES[name]}.py").read_bytes()).body:
                if isinstance(node, ast.FunctionDef) and node.name == "command":
                    return click.Command(name, help=ast.get_docstring(node))
        return self.get_command(ctx, name)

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
    finally:
        # Python would otherwise search everything for garbage once more, just before it exits.
        gc.freeze()
