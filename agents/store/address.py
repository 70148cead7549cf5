"""Where a state is: in a folder, or in PostgreSQL. No message quotes a URL, which may hold a password."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from agents.store.records import StoreError

_EXAMPLE = "postgresql://user@host:5432/database"
_URL = re.compile(r"(?:postgresql|postgres)://(?:[^@/?]*@)?[^@]*")
_SECRET = re.compile(r"(?<=:/)(/?[^:/@]*:).*(?=@)|(password\s*=).*", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Database:
    url: str = field(repr=False)
    name: str
    """The URL without its password and options."""

    def __str__(self) -> str:
        return self.name


def without_password(text: str) -> str:
    """Hide what may be a password, generously, in text that may hold a URL that is badly written.

    >>> without_password("postgresql://ann:a@b/c@db/plant?sslpassword=d")
    'postgresql://ann:***@db/plant?sslpassword=***'
    """
    return _SECRET.sub(lambda found: f"{found[1] or found[2]}***", text)


def read_address(given: str | os.PathLike[str]) -> Path | Database:
    text = os.fspath(given)
    # A Path has made one slash of the two.
    if not re.search(r"^\s*[\w+.-]{2,}:/|://|password\s*=", text, re.IGNORECASE):
        return Path(text)
    if not _URL.fullmatch(text):
        raise StoreError(
            f"state: name a folder, or write {_EXAMPLE}; in a name or password, write @ / ? as %40 %2F %3F"
        )
    try:
        from psycopg import Error
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        raise StoreError("a state in PostgreSQL needs psycopg; install branchline[postgres]") from None
    try:
        parts = conninfo_to_dict(text)
    except (Error, UnicodeError):
        parts = None
    # Raised out here, so that the library's error, which quotes the URL, is not its context.
    if parts is None or not re.fullmatch(r"[0-9,]*", str(parts.get("port", ""))):
        raise StoreError(
            f"state: the URL cannot be read; write {_EXAMPLE}, check its options, and write % as %25"
        )
    user, host, port, database = (parts.get(key, "") for key in ("user", "host", "port", "dbname"))
    return Database(text, f"postgresql://{user and f'{user}@'}{host}{port and f':{port}'}/{database}")
