"""Logins to the dashboard: checking passwords, limiting failures, and the sessions that follow."""

import asyncio
import hashlib
import logging
import math
import secrets
import time
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fastapi import HTTPException
from pydantic import BaseModel

from branchline.dashboard.users import Role, User, hash_password, load_users
from pta_mpc.model.errors import InputError

log = logging.getLogger("branchline.dashboard")

FAILURE_WINDOW = 300
"""The seconds for which a failed login counts."""
FAILURES_OF_NAME_AT_ADDRESS, FAILURES_AT_ADDRESS, FAILURES_OF_NAME = 5, 20, 100
"""The last limit is high, so that one machine cannot lock a user out everywhere."""
MAX_COUNTERS = 30_000
SESSIONS_A_USER = 20

_Counter = tuple[str | None, str | None]
"""A name, an address, or both."""


class Visitor(BaseModel):
    name: str
    """The `by` of this visitor's actions."""
    role: Role
    expires: float | None = None
    """When the login ends, in Unix seconds. It is null for a visitor without a login."""


class Login(Visitor):
    token: str
    """Send it as `Authorization: Bearer …`."""


class _Session(NamedTuple):
    name: str
    password_hash: str
    expires: float


class Logins:
    def __init__(self, file: Path, lifetime: float, now: Callable[[], float] = time.time) -> None:
        self._file, self._lifetime, self._now = file, lifetime, now
        self._stamp = self._file_stamp()
        self._users = load_users(file)
        self._nobody = User(role="viewer", password_hash=hash_password(secrets.token_urlsafe()))
        self._sessions: dict[bytes, _Session] = {}
        self._failures: OrderedDict[_Counter, list[float]] = OrderedDict()
        # A check takes 64 MiB and a core, and a controller may share the process.
        self._checking = asyncio.Lock()

    async def log_in(self, name: str, password: str, address: str) -> Login:
        """Begin a session, or raise 401 or 429."""
        async with self._checking:
            self._refuse_after_failures(name, address)
            # An unknown name takes as long as a wrong password, so that neither tells which names exist.
            user = self._current_users().get(name, self._nobody)
            if not await asyncio.to_thread(user.has_password, password):
                self._count_failure(name, address)
                # An unknown name may be a password that was typed into the wrong field.
                shown = "an unknown user" if user is self._nobody else repr(name)
                log.warning("dashboard: a login of %s from %s failed", shown, address)
                raise HTTPException(401, "the name or the password is wrong")
        self._failures.pop((name, address), None)
        own = [key for key, session in self._sessions.items() if session.name == name]
        for key in own[: 1 - SESSIONS_A_USER]:
            del self._sessions[key]
        token, expires = secrets.token_urlsafe(), self._now() + self._lifetime
        self._sessions[_key(token)] = _Session(name, user.password_hash, expires)
        log.info("dashboard: %r logged in from %s", name, address, extra={"by": name})
        return Login(name=name, role=user.role, expires=expires, token=token)

    def find(self, token: str) -> Visitor | None:
        """Return the token's user, unless the login has expired or the user is gone or has a new password."""
        if session := self._sessions.get(_key(token)):
            user = self._current_users().get(session.name)
            if user and user.password_hash == session.password_hash and self._now() < session.expires:
                return Visitor(name=session.name, role=user.role, expires=session.expires)
            self.log_out(token)
        return None

    def log_out(self, token: str) -> None:
        self._sessions.pop(_key(token), None)

    def _current_users(self) -> dict[str, User]:
        if (stamp := self._file_stamp()) != self._stamp:
            self._stamp = stamp
            try:
                self._users = load_users(self._file)
            except InputError as error:
                self._users = {}
                log.error("%s; no user is let in until that is mended", error)
        return self._users

    def _file_stamp(self) -> tuple[int, ...] | None:
        try:
            found = self._file.stat()
        except OSError:
            return None
        return found.st_ino, found.st_ctime_ns, found.st_mtime_ns, found.st_size

    def _refuse_after_failures(self, name: str, address: str) -> None:
        for counter, limit in _limits(name, address).items():
            times = self._failures.get(counter, [])
            if len(times) >= limit and (wait := math.ceil(times[0] + FAILURE_WINDOW - self._now())) > 0:
                cause = f"too many failed logins; try again in {wait} s"
                raise HTTPException(429, cause, {"Retry-After": str(wait)})

    def _count_failure(self, name: str, address: str) -> None:
        for counter, limit in _limits(name, address).items():
            self._failures[counter] = [*self._failures.pop(counter, []), self._now()][-limit:]
        while len(self._failures) > MAX_COUNTERS:
            self._failures.popitem(last=False)


def _limits(name: str, address: str) -> dict[_Counter, int]:
    return {
        (name, address): FAILURES_OF_NAME_AT_ADDRESS,
        (None, address): FAILURES_AT_ADDRESS,
        (name, None): FAILURES_OF_NAME,
    }


def _key(token: str) -> bytes:
    # The time that a look-up takes then says nothing about a token.
    return hashlib.sha256(token.encode()).digest()
