"""The servers that Spanwatch talks to, and its own."""

import ipaddress
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from spanwatch.core.settings import FilePath, Secret, Settings

Port = Annotated[int, Field(ge=1, le=65535)]
LOOPBACK = "127.0.0.1"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Mqtt(Settings):
    """`[mqtt]`. Without a host, the service runs its own broker on loopback."""

    host: str | None = None
    port: Port = 1883
    username: str | None = None
    password: Secret | None = None
    tls: bool = False
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    client_id: str | None = None

    @model_validator(mode="after")
    def _check_protection(self) -> Self:
        if self.host is None and (self.username or self.password or self.uses_tls):
            raise ValueError("the embedded broker has no passwords or TLS; give the host of your own")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self

    @property
    def uses_tls(self) -> bool:
        return self.tls or self.ca_file is not None or self.cert_file is not None


class Influx(Settings):
    """`[influxdb]`. A token selects the version 2 API, where `database` is the bucket."""

    url: str = Field(pattern=r"^https?://")
    database: str = Field(default="spanwatch", min_length=1)
    username: str | None = None
    password: Secret | None = None
    token: Secret | None = None
    org: str | None = None
    ca_file: FilePath | None = None

    @field_validator("url")
    @classmethod
    def _no_secret_in_url(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc or parts.query:
            raise ValueError("give credentials as username and password, or token, and not in the url")
        return url.rstrip("/")


class Web(Settings):
    """`[web]`"""

    host: str = LOOPBACK
    port: Port = 8080
    token: Secret | None = None
    password: Secret | None = None
    url: str | None = None  # the address that links in alerts and dashboards use

    @model_validator(mode="after")
    def _check_exposure(self) -> Self:
        if not is_loopback(self.host) and not (self.token or self.password):
            raise ValueError(f"listening on {self.host} needs a token or a password")
        return self

    @property
    def address(self) -> str:
        host = LOOPBACK if self.host in ("0.0.0.0", "::") else self.host
        return (self.url or f"http://{f'[{host}]' if ':' in host else host}:{self.port}").rstrip("/")
