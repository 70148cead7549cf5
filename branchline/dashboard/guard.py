"""What every request must pass: the Host, the Origin, the login and its role, and limits on its body."""

import ipaddress
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from branchline.dashboard.access import LOGIN, LOGOUT, Access
from branchline.dashboard.logins import Visitor
from bus.messages import MAX_PAYLOAD

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access
        ways = {"password": access.logins, "token": access.token}
        self._ways_in = [name for name, offered in ways.items() if offered]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        visitor = scope["user"] = self._access.visitor(headers)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
                # The page holds no data, and is sent all the same, as it is what asks for the login.
                if visitor is None and scope["path"] == "/":
                    message["status"] = 401
                if message["status"] == 401:
                    MutableHeaders(scope=message)["WWW-Authenticate"] = "Bearer"
            await send(message)

        answer = self._app
        if refusal := self._refusal(scope, headers, visitor):
            status, cause = refusal
            answer = JSONResponse(
                {"detail": cause} | ({"login": self._ways_in} if status == 401 else {}), status
            )
        await answer(scope, receive, send_guarded)

    def _refusal(self, scope: Scope, headers: Headers, visitor: Visitor | None) -> tuple[int, str] | None:
        host, path, reads = headers.get("host", ""), scope["path"], scope["method"] in ("GET", "HEAD")
        # Another site's name can be made to resolve to loopback.
        if self._access.is_open and not is_loopback(re.sub(r":\d+$", "", host)):
            return 403, "without users or a token, only a loopback address or localhost is served"
        is_public = path == "/" or path.startswith("/static/") if reads else path == LOGIN
        if visitor is None and not is_public:
            how = f"log in at {LOGIN}, and " if self._access.logins else ""
            return 401, f"{how}send the token as `Authorization: Bearer …`"
        if visitor and visitor.role != "operator" and not (reads or path in (LOGIN, LOGOUT)):
            return 403, "a viewer may only watch; log in as an operator"
        foreign = headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}")
        if foreign or (not reads and headers.get("sec-fetch-site", "none") not in ("none", "same-origin")):
            return 403, "requests from other sites are refused"
        if reads:
            return None
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            return 415, "send Content-Type: application/json"
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_PAYLOAD:
            return 413, f"send a Content-Length of at most {MAX_PAYLOAD}"
        return None
