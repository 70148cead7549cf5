"""`branchline schema`"""

import json
from pathlib import Path
from typing import get_args

import click

from branchline.cli.output import print_json
from branchline.files.schemas import SchemaName, json_schema
from branchline.files.text import write_text


@click.command("schema")
@click.argument("kind", type=click.Choice(get_args(SchemaName)), default="layout")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write to this file, not to stdout.")
@click.option("--json", is_flag=True, expose_value=False, help="The output is JSON with or without this.")
def command(kind: SchemaName, output: Path | None) -> None:
    """Print a file's JSON Schema.

    For completion in an editor, save the schema and start the YAML file with

    \b
      # yaml-language-server: $schema=layout.schema.json
    """
    document = json_schema(kind)
    if output:
        write_text(output, json.dumps(document, indent=2) + "\n")
    else:
        print_json(document)
