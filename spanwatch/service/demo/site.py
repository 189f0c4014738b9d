"""The demo's site: ordinary files, which a user can read and run again."""

import json
import socket
from pathlib import Path

from spanwatch.core.errors import InputError
from spanwatch.core.site.connections import LOOPBACK
from spanwatch.simulation.story import write_bridge

_USUAL_PORT = 8080


def write_site(folder: Path, port: int | None, influxdb: str | None) -> Path:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty; the demo needs a new folder")
    write_bridge(folder)
    text = (
        'data_dir = "data"\nbridges = ["bridge.toml"]\n\n'
        f"[mqtt]\nport = {_free_port(0)}\n\n[web]\nport = {port or _free_port(_USUAL_PORT)}\n"
    )
    if influxdb:
        text += f"\n[influxdb]\nurl = {json.dumps(influxdb)}\n"
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return folder / "site.toml"


def _free_port(wanted: int) -> int:
    try:
        with socket.create_server((LOOPBACK, wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if not wanted:
            raise
        return _free_port(0)
