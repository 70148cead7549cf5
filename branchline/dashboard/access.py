"""Who is asking: a user who has logged in, the holder of the token, or anyone at an open dashboard."""

import hmac
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Body, Depends, HTTPException, Request
from starlette.datastructures import Headers

from branchline.dashboard.logins import Login, Logins, Visitor
from branchline.dashboard.users import LOCAL_VISITOR, LONGEST_PASSWORD, TOKEN_HOLDER
from branchline.files.text import as_keyed
from pta_mpc.model.values import Name

LOGIN, LOGOUT = "/api/login", "/api/logout"


@dataclass(frozen=True)
class Access:
    token: str | None = None
    logins: Logins | None = None

    @property
    def is_open(self) -> bool:
        return self.token is None and self.logins is None

    def visitor(self, headers: Headers) -> Visitor | None:
        if self.is_open:
            return Visitor(name=LOCAL_VISITOR, role="operator")
        given = _bearer(headers)
        if self.token and hmac.compare_digest(given.encode(), self.token.encode()):
            return Visitor(name=TOKEN_HOLDER, role="operator")
        return self.logins.find(given) if self.logins else None


def _bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token if scheme.lower() == "bearer" else ""


async def _visitor(request: Request) -> Visitor:
    visitor: Visitor = request.user
    return visitor


Asking = Annotated[Visitor, Depends(_visitor)]
"""A route's parameter of this type is the visitor whom the guard has let in."""


def login_routes(logins: Logins | None) -> APIRouter:
    router = APIRouter()

    @router.get("/api/session")
    async def session(visitor: Asking) -> Visitor:
        """Who is asking, and in which role."""
        return visitor

    @router.post(LOGIN, responses={429: {"description": "Too many logins have failed"}})
    async def login(
        request: Request,
        name: Annotated[Name, Body()],
        password: Annotated[str, Body(max_length=LONGEST_PASSWORD)],
    ) -> Login:
        """Exchange a user's name and password for a token that expires."""
        if logins is None:
            raise HTTPException(404, "this dashboard has no users; start it with --http-users")
        address = request.client.host if request.client else ""
        return await logins.log_in(as_keyed(name).strip(), password, address)

    @router.post(LOGOUT)
    async def logout(request: Request, visitor: Asking) -> Visitor:
        """End the login whose token this request has."""
        if logins:
            logins.log_out(_bearer(request.headers))
        return visitor

    return router
