"""The users file: who may log in to the dashboard, in which role, and with which password."""

import os
import stat
import unicodedata
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Annotated, Literal

from argon2 import PasswordHasher, extract_parameters
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import AfterValidator, Field

from branchline.files.models import load_model
from branchline.files.text import check_writable
from bus.messages import ANONYMOUS
from pta_mpc.model.errors import InputError
from pta_mpc.model.values import FileModel, Name, Version

MAX_USERS = 1000
LONGEST_NAME = 64
SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 1000
TOKEN_HOLDER, LOCAL_VISITOR = "token", "local"
"""The names under which the history lists those who act without a login."""

Role = Literal["viewer", "operator"]

_HASHER = PasswordHasher()


def _user_name(name: str) -> str:
    if len(name) > LONGEST_NAME or name != name.strip():
        raise ValueError(f"a user's name has up to {LONGEST_NAME} characters, and no space at either end")
    if name.casefold() in (TOKEN_HOLDER, LOCAL_VISITOR, ANONYMOUS):
        raise ValueError(f"the name {name!r} is kept for those who act without a login")
    return name


def _argon2_hash(text: str) -> str:
    with suppress(InvalidHashError):
        if text.isascii() and extract_parameters(text):
            return text
    raise ValueError("this is no Argon2 hash; set the password with `branchline users add`")


UserName = Annotated[Name, AfterValidator(_user_name)]


class User(FileModel):
    role: Role
    password_hash: Annotated[str, AfterValidator(_argon2_hash)]

    def has_password(self, password: str) -> bool:
        """Return whether this is the user's password. The check is slow on purpose."""
        try:
            return _HASHER.verify(self.password_hash, _as_bytes(password))
        except (VerificationError, InvalidHashError):
            return False


class UsersFile(FileModel):
    version: Version = 1
    users: dict[UserName, User] = Field(max_length=MAX_USERS)


def _as_bytes(password: str) -> bytes:
    # Keyboards differ in whether an accent is a character of its own.
    return unicodedata.normalize("NFC", password).encode(errors="replace")


def hash_password(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"a password has {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    return _HASHER.hash(_as_bytes(password))


def load_users(path: Path) -> dict[str, User]:
    return load_model(path, UsersFile).users


def save_users(path: Path, users: dict[str, User]) -> None:
    """Replace the file in one step, as a server may be reading it. A new file is for its owner alone."""
    if len(users) > MAX_USERS:
        raise InputError(f"{path}: the limit is {MAX_USERS:,} users")
    check_writable(path)
    target, text = path.resolve(), UsersFile(users=users).model_dump_json(indent=2)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with NamedTemporaryFile("w", encoding="utf-8", dir=target.parent, delete=False) as draft:
            draft.write(f"{text}\n")
            draft.flush()
            os.fsync(draft.fileno())
        if target.exists():
            before = target.stat()
            Path(draft.name).chmod(stat.S_IMODE(before.st_mode))
            # The server's account must still be able to read a file that root has changed.
            with suppress(PermissionError, AttributeError):
                os.chown(draft.name, before.st_uid, before.st_gid)
        Path(draft.name).replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
