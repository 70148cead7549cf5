"""`branchline users`: keep the file of those who may log in to the dashboard."""

import sys
from pathlib import Path
from typing import get_args

import click
from pydantic import TypeAdapter, ValidationError

from branchline.cli.output import console, json_option, print_json, printable, table
from branchline.dashboard.users import (
    LONGEST_PASSWORD,
    Role,
    User,
    UserName,
    hash_password,
    load_users,
    save_users,
)
from branchline.files.text import as_keyed
from pta_mpc.model.errors import InputError, unknown

_file = click.argument("file", type=click.Path(path_type=Path))
_name = click.argument("name", type=as_keyed)
_ROLE = click.Choice(get_args(Role))


@click.group()
def command() -> None:
    """Keep the file of the dashboard's users, which `--http-users` takes.

    A running dashboard follows the file's changes at once.
    """


@command.command()
@_file
@_name
@click.option("--role", type=_ROLE, help="An operator may act on the plant.  [default: viewer, or as it was]")
def add(file: Path, name: str, role: Role | None) -> None:
    """Add a user, or give one a new password. The password is asked for, or read from a pipe."""
    try:
        TypeAdapter(UserName).validate_python(name)
    except ValidationError as error:
        raise InputError(f"NAME: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline(LONGEST_PASSWORD + 2).rstrip("\r\n").removeprefix("\ufeff")
    password_hash = hash_password(password)
    users = load_users(file) if file.exists() else {}
    role = role or (users[name].role if name in users else "viewer")
    save_users(file, users | {name: User(role=role, password_hash=password_hash)})
    click.echo(printable(f"{name}: {role}, {'with a new password' if name in users else 'added'}"))


@command.command()
@_file
@_name
@click.argument("role", type=_ROLE)
def role(file: Path, name: str, role: Role) -> None:
    """Give a user another role."""
    users = _with_user(file, name)
    save_users(file, users | {name: users[name].model_copy(update={"role": role})})
    click.echo(printable(f"{name}: {role}"))


@command.command()
@_file
@_name
def remove(file: Path, name: str) -> None:
    """Remove a user, whose logins end."""
    save_users(file, {other: user for other, user in _with_user(file, name).items() if other != name})
    click.echo(printable(f"{name}: removed"))


@command.command("list")
@_file
@json_option
def list_(file: Path, as_json: bool) -> None:
    """List the users and their roles."""
    roles = {name: user.role for name, user in load_users(file).items()}
    if as_json:
        print_json({"users": [{"name": name, "role": role} for name, role in roles.items()]})
    else:
        console().print(table(["User", "Role"], roles.items()))


def _with_user(file: Path, name: str) -> dict[str, User]:
    if name not in (users := load_users(file)):
        raise InputError(f"{file}: {unknown('user', name, users)}")
    return users
