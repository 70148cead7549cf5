"""How to connect to one endpoint. The file names secrets, and never holds them."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from pta_mpc.model.errors import Misfit
from pta_mpc.model.values import FileModel, Name, PositiveSeconds

_FILES = ("password_file", "certificate", "private_key", "server_certificate")


class Connection(FileModel):
    """All but `interval` is for OPC UA. Files are found from the gateway file's folder."""

    interval: PositiveSeconds | None = Field(None, ge=0.01, le=2)
    """Between samples. Default: 0.05 s for OPC UA, 0.1 s for Modbus."""
    username: Name | None = None
    password_env: str | None = Field(None, min_length=1)
    """The environment variable that holds the password."""
    password_file: str | None = None
    """A file whose first line is the password."""
    security: Literal["none", "sign", "sign-and-encrypt"] | None = None
    """Default: `sign-and-encrypt` where there is a login or a certificate."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    certificate: str | None = None
    """The controller's own, in PEM or DER, which the server must trust."""
    private_key: str | None = None
    server_certificate: str | None = None
    """The one certificate that is trusted."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.username) != (bool(self.password_env) + bool(self.password_file)):
            raise ValueError("a login is a `username` with either `password_env` or `password_file`")
        given = {key: getattr(self, key) for key in _FILES[1:]}
        if self.mode == "none" and any(given.values()):
            raise Misfit(("security",), "with `none`, the certificates would not be used")
        if self.mode != "none" and (missing := [key for key, file in given.items() if not file]):
            other = "" if self.security or any(given.values()) else "; or say `security: none` to go without"
            raise ValueError(f"a secure connection needs `{'`, `'.join(missing)}`{other}")
        return self

    @property
    def mode(self) -> str:
        wanted = self.username or self.certificate or self.private_key or self.server_certificate
        return self.security or ("sign-and-encrypt" if wanted else "none")

    def found_from(self, folder: Path) -> Self:
        files = {key: str(folder / Path(file).expanduser()) for key in _FILES if (file := getattr(self, key))}
        return self.model_copy(update=files)
