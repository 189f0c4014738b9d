"""The data source and the contact points. Their secrets stay `Hidden` until they are written or sent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from spanwatch.core.serial import Json
from spanwatch.core.settings import Secret
from spanwatch.core.site import Site
from spanwatch.core.site.connections import Influx
from spanwatch.core.text import read_text
from spanwatch.outputs.grafana.queries import DATASOURCE

CONTACT_POINT = "Spanwatch"
RECEIVER_PREFIX = "spanwatch-notify-"


@dataclass(frozen=True)
class Hidden:
    secret: Secret
    default_variable: str
    prefix: str = ""

    @property
    def variable(self) -> str:
        """The environment variable from which a provisioned Grafana reads the secret."""
        own = self.secret.env
        return own if own and own.isascii() and own.isidentifier() else self.default_variable


def datasource(site: Site, influx: Influx) -> Json:
    grafana = site.grafana
    settings: Json = {"version": "InfluxQL", "dbName": influx.database, "httpMode": "POST"}
    secure: Json = {}
    own_account = bool(grafana.influxdb_token or grafana.influxdb_password)
    token = grafana.influxdb_token if own_account else influx.token
    user = grafana.influxdb_username if own_account else influx.username
    password = grafana.influxdb_password if own_account else influx.password
    if token:
        settings["httpHeaderName1"] = "Authorization"
        secure["httpHeaderValue1"] = Hidden(token, "SPANWATCH_INFLUXDB_TOKEN", "Token ")
    elif password:
        secure["password"] = Hidden(password, "SPANWATCH_INFLUXDB_PASSWORD")
    if influx.ca_file:
        settings["tlsAuthWithCACert"] = True
        secure["tlsCACert"] = _certificates(read_text(influx.ca_file))
    return {
        **DATASOURCE,
        "name": "Spanwatch",
        "access": "proxy",
        "url": grafana.influxdb_url or influx.url,
        **({"user": user} if user and not token else {}),
        "jsonData": settings,
        **({"secureJsonData": secure} if secure else {}),
    }


def _certificates(bundle: str) -> str:
    """Keep the public part of a PEM file, which may hold a private key too."""
    begin, end = "-----BEGIN CERTIFICATE-----", "-----END CERTIFICATE-----"
    return "".join(f"{begin}{part.partition(end)[0]}{end}\n" for part in bundle.split(begin)[1:])


def receivers(site: Site) -> list[Json]:
    """Return a receiver for each `[[notify]]` target that Grafana can reach by itself."""
    if site.grafana.contact_point:
        return []
    found = []
    for number, target in enumerate(site.notify, 1):
        if target.webhook:
            url = Hidden(target.webhook, f"SPANWATCH_NOTIFY_{number}_URL")
            found.append({"uid": f"{RECEIVER_PREFIX}{number}", "type": "webhook", "settings": {"url": url}})
    return found


def contact_point(site: Site) -> str | None:
    """Name the contact point of the rules. Without one, Grafana's own policies route them."""
    return site.grafana.contact_point or (CONTACT_POINT if receivers(site) else None)


def fill(value: Any, fill_secret: Callable[[Hidden], str], fill_text: Callable[[str], str] = str) -> Any:
    """Return a copy of nested settings, with each secret and each text replaced."""
    if isinstance(value, dict):
        return {key: fill(item, fill_secret, fill_text) for key, item in value.items()}
    if isinstance(value, list):
        return [fill(item, fill_secret, fill_text) for item in value]
    if isinstance(value, Hidden):
        return value.prefix + fill_secret(value)
    return fill_text(value) if isinstance(value, str) else value
