"""`branchline init`"""

import json
import shlex
from pathlib import Path

import click

from branchline.cli.output import json_option, print_json, printable
from branchline.examples import CONFIGS
from branchline.files.schemas import json_schema
from branchline.files.text import read_text, write_text
from pta_mpc.model.errors import InputError


@click.command("init")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@json_option
def command(folder: Path, force: bool, as_json: bool) -> None:
    """Write a starter layout and scenario into FOLDER.

    Their JSON Schemas come with them, so that editors offer completion.
    """
    files: dict[Path, str] = {}
    for kind in ("layout", "scenario"):
        schema = f"{kind}.schema.json"
        starter = read_text(CONFIGS / "starter" / f"{kind}.yaml")
        files[folder / f"{kind}.yaml"] = f"# yaml-language-server: $schema={schema}\n{starter}"
        files[folder / schema] = json.dumps(json_schema(kind), indent=2) + "\n"
    for path in files:
        if path.exists() and not force:
            raise InputError(f"{path}: exists already; name another folder, or add --force to replace it")
    for path, text in files.items():
        write_text(path, text)
    if as_json:
        print_json({"files": [str(path) for path in files]})
        return
    layout, scenario = (shlex.quote(str(folder / name)) for name in ("layout.yaml", "scenario.yaml"))
    for line in (
        *(f"Wrote {path}" for path in files),
        "",
        "Next:",
        f"  branchline simulate {scenario}",
        f"  branchline draw {layout}",
        f"  branchline check {layout}",
    ):
        click.echo(printable(line))
