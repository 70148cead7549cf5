"""A session with an OPC UA server, on asyncua: security, the login, and requests within its limits."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors._base import UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from agents.gateways.direct.addresses import Endpoint
from agents.gateways.direct.driver import TIMEOUT, Trouble, silence
from agents.gateways.direct.settings import Connection
from agents.gateways.formats.opcua_json import is_good
from agents.gateways.values import Reading
from bus.broker import read_password
from bus.sockets import discard_on_close, resend_for
from pta_mpc.model.errors import InputError

SESSION_TIMEOUT = 20
"""Seconds for which the server keeps the session of a host that has died. PLCs have few."""
AFTER_REFUSAL = 10
"""Seconds before a login that was refused is tried again."""
MOST_PER_CALL = 500
"""The number of nodes in one request, unless the server takes fewer."""
_LIMITS = {
    "read": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "monitor": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign-and-encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_Loaded = TypeVar("_Loaded")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Session:
    def __init__(self, endpoint: Endpoint, connection: Connection) -> None:
        """Read the password and the certificates, or raise `InputError`."""
        silence("asyncua")
        self.client: Client
        self._url, self._settings = str(endpoint), connection
        self._password = _password(connection)
        self._namespaces: list[str] = []
        self._limits: dict[str, int] = {}
        self._transport: asyncio.Transport | None = None
        self._policy: Any = security_policies.SecurityPolicyNone
        self._trusted: x509.Certificate | None = None
        self._uri = "urn:branchline"
        if connection.certificate and connection.private_key and connection.server_certificate:
            self._policy = getattr(security_policies, f"SecurityPolicy{connection.policy}")
            self._trusted = _load(connection.server_certificate, "a certificate", _certificate)
            self._own = _load(connection.certificate, "a certificate", _certificate)
            self._key = _load(connection.private_key, "a private key without a passphrase", _private_key)
            if self._key.public_key() != self._own.public_key():
                raise InputError(f"{connection.private_key}: not the key of {connection.certificate}")
            self._uri = _application_uri(self._own, connection.certificate)

    async def open(self) -> None:
        # The driver watches the connection itself, so asyncua's watchdog is left asleep.
        self.client = client = Client(self._url, timeout=TIMEOUT, watchdog_intervall=86400)
        client.name = client.description = "Branchline"
        client.application_uri, client.session_timeout = self._uri, SESSION_TIMEOUT * 1000
        if self._settings.username and self._password:
            client.set_user(self._settings.username)
            client.set_password(self._password)
        if trusted := self._trusted:
            if not trusted.not_valid_before_utc <= datetime.now(UTC) <= trusted.not_valid_after_utc:
                span = f"{trusted.not_valid_before_utc:%Y-%m-%d} to {trusted.not_valid_after_utc:%Y-%m-%d}"
                raise Trouble(f"`server_certificate` is valid only from {span}")
            client.security_policy = self._policy(trusted, self._own, self._key, _MODES[self._settings.mode])
            client.uaclient.set_security(client.security_policy)
        try:
            await client.connect()
        except Exception as error:
            raise (await self._diagnosis(error) or error) from None
        if (protocol := client.uaclient.protocol) is None or protocol.transport is None:
            raise ConnectionError
        self._transport = protocol.transport
        discard_on_close(self._transport)
        resend_for(self._transport, TIMEOUT)
        self._limits = dict.fromkeys(_LIMITS, MOST_PER_CALL)
        for service, node in _LIMITS.items():
            # A limit that is absent or 0 is none.
            if isinstance(limit := await self.read_standard(node), int) and limit > 0:
                self._limits[service] = min(limit, MOST_PER_CALL)
        await self.read_namespaces()

    def cut(self) -> None:
        if self._transport:
            self._transport.abort()

    async def close(self) -> None:
        try:
            with suppress(Exception):
                async with asyncio.timeout(1):
                    await self.client.disconnect()
        finally:
            self.client.disconnect_socket()
            self.cut()

    async def read_namespaces(self) -> bool:
        """Read the namespaces, which change when a program is loaded, and return whether they have."""
        before, now = self._namespaces, await self.read_standard(ObjectIds.Server_NamespaceArray)
        self._namespaces = now if isinstance(now, list) else []
        return self._namespaces != before

    async def read_standard(self, number: int) -> object:
        """Return the value of one of the nodes that the standard numbers, or None if it has none."""
        return reading((await self.read([ua.NodeId(ua.Int32(number))]))[0]).value

    async def read(
        self,
        nodes: Sequence[ua.NodeId],
        attribute: AttributeIds = AttributeIds.Value,
        range: str | None = None,
    ) -> list[ua.DataValue]:
        """Read an attribute of each node. With `MaxAge` 0, the server may not answer from a cache."""

        def ask(some: Sequence[ua.NodeId]) -> Awaitable[list[ua.DataValue]]:
            items = [ua.ReadValueId(node, attribute, range) for node in some]
            return self.client.uaclient.read(ua.ReadParameters(0, ua.TimestampsToReturn.Neither, items))

        return await self.in_parts("read", nodes, ask)

    async def in_parts(
        self, service: str, items: Sequence[_Item], ask: Callable[[Sequence[_Item]], Awaitable[list[_Result]]]
    ) -> list[_Result]:
        """Return a result for each item, in as many requests as the server's limit on the service needs."""
        results: list[_Result] = []
        while some := items[len(results) : len(results) + self._limits[service]]:
            try:
                answers = await ask(some)
            except UaStatusCodeError as error:
                # Not every server states its limits.
                if error.code != StatusCodes.BadTooManyOperations or len(some) == 1:
                    raise
                self._limits[service] = len(some) // 2
                continue
            if len(answers or ()) != len(some):
                raise Trouble("its answer does not fit the request")
            results += answers
        return results

    def node(self, tag: str) -> ua.NodeId | None:
        """Return the node with this id, or None if the server lacks its namespace."""
        if tag.startswith("nsu="):
            uri, _, identifier = tag.removeprefix("nsu=").partition(";")
            if uri not in self._namespaces:
                return None
            tag = f"ns={self._namespaces.index(uri)};{identifier}"
        return ua.NodeId.from_string(tag)

    async def _diagnosis(self, error: Exception) -> Trouble | None:
        """A server seldom says why it refuses a connection, but its endpoints do."""
        status = ua.StatusCode(error.code).name if isinstance(error, UaStatusCodeError) else None
        if isinstance(error, OSError) and (error.errno or not self._trusted):
            return None
        try:
            offered = await Client(self._url, timeout=TIMEOUT / 2).connect_and_get_server_endpoints()
        except Exception:
            return None
        mode = _MODES[self._settings.mode]
        fitting = [
            each
            for each in offered
            if (each.SecurityMode, each.SecurityPolicyUri) == (mode, self._policy.URI)
        ]
        if not fitting:
            return Trouble(
                f"it offers only {', '.join(sorted(set(map(_security_of, offered))))}; set `connection`"
            )
        chain = fitting[0].ServerCertificate or b""
        if self._trusted and not chain.startswith(self._trusted.public_bytes(serialization.Encoding.DER)):
            return Trouble("its certificate is not the trusted `server_certificate`")
        if status in _LOGIN_REFUSALS:
            who = f"of {self._settings.username!r}" if self._settings.username else "without a `username`"
            return Trouble(f"it refused the login {who} ({status})", AFTER_REFUSAL)
        if self._trusted and not isinstance(error, TimeoutError):
            return Trouble(f"it refused the session ({status or 'it hung up'}); have it trust `certificate`")
        return None


def reading(data: ua.DataValue) -> Reading:
    """Return a node's value, where uncertain counts as bad. Times are left out, as reads come in order."""
    if data.StatusCode is not None and (status := plain_reading(data.StatusCode)).fault:
        return status
    return plain_reading(data.Value.Value if data.Value else None)


def plain_reading(value: object) -> Reading:
    """Return a value of one of OPC UA's types as the number or text that it stands for."""
    if isinstance(value, ua.StatusCode):
        good = is_good(int(value.value))
        return Reading("Good") if good else Reading(None, f"bad quality: status {value.name}")
    return Reading(value.Text if isinstance(value, ua.LocalizedText) else value)


def _security_of(endpoint: ua.EndpointDescription) -> str:
    mode = next((name for name, mode in _MODES.items() if mode == endpoint.SecurityMode), "?")
    return mode if mode == "none" else f"{mode} with {str(endpoint.SecurityPolicyUri).rpartition('#')[2]}"


def _password(connection: Connection) -> str | None:
    if connection.password_env and not os.environ.get(connection.password_env):
        # Its name is not shown, in case it is the password itself.
        raise InputError(f"the variable that `password_env` names for {connection.username!r} is not set")
    if connection.password_file:
        return read_password(connection.password_file)
    return os.environ.get(connection.password_env or "")


def _load(file: str, what: str, parse: Callable[[bytes], _Loaded]) -> _Loaded:
    try:
        with Path(file).open("rb") as opened:
            return parse(opened.read(2**20))
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}") from None
    except (ValueError, TypeError):
        raise InputError(f"{file}: not {what} in PEM or DER") from None


def _certificate(data: bytes) -> x509.Certificate:
    return (x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate)(data)


def _private_key(data: bytes) -> Any:
    pem = b"-----BEGIN" in data
    return (serialization.load_pem_private_key if pem else serialization.load_der_private_key)(data, None)


def _application_uri(certificate: x509.Certificate, file: str) -> str:
    """Servers refuse a client that calls itself otherwise than its certificate does."""
    with suppress(x509.ExtensionNotFound):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        if uris := names.get_values_for_type(x509.UniformResourceIdentifier):
            return uris[0]
    raise InputError(
        f"{file}: an OPC UA certificate needs a URI as its subjectAltName, such as urn:branchline"
    )
