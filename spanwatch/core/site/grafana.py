"""Where Grafana is, and how it reaches InfluxDB."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from spanwatch.core.settings import FilePath, Secret, Settings


def _plain_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("give an address such as https://grafana.example.org")
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError("an address holds no credentials and no query")
    return url.rstrip("/")


Address = Annotated[str, AfterValidator(_plain_address)]


class GrafanaSettings(Settings):
    """`[grafana]`. Only `push` needs the server's address and credentials."""

    url: Address | None = None
    token: Secret | None = None
    username: str = "admin"
    password: Secret | None = None
    ca_file: FilePath | None = None
    folder: str = Field(default="Spanwatch", min_length=1, max_length=100)
    contact_point: str | None = Field(default=None, min_length=1)  # one that Grafana has already
    influxdb_url: Address | None = None  # where Grafana sees InfluxDB under another address
    influxdb_username: str | None = None  # these three give Grafana an account that only reads
    influxdb_password: Secret | None = None
    influxdb_token: Secret | None = None

    @model_validator(mode="after")
    def _check_reader(self) -> Self:
        if (self.influxdb_username is None) != (self.influxdb_password is None):
            raise ValueError("give influxdb_username and influxdb_password together")
        return self
