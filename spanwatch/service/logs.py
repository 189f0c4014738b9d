"""Structured logs: an event and its fields, as `key=value` text or as JSON lines."""

import contextlib
import json
import logging
import sys
import time
from typing import Any

from spanwatch.core.times import format_time, to_ns

_logger = logging.getLogger("spanwatch")
_REPEAT_AFTER_S = 30.0
_last_said: dict[tuple[str, object], float] = {}


def info(event: str, **fields: Any) -> None:
    _logger.info(event, extra={"fields": fields})


def warning(event: str, trace: bool = False, **fields: Any) -> None:
    """Log a fault, at most twice a minute for each bridge, so that a flood cannot fill the disk."""
    key, now = (event, fields.get("bridge")), time.monotonic()
    if now - _last_said.get(key, -_REPEAT_AFTER_S) >= _REPEAT_AFTER_S:
        _last_said[key] = now
        _logger.warning(event, extra={"fields": fields}, exc_info=trace)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        head = {"time": format_time(to_ns(record.created)), "level": record.levelname.lower()}
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["trace"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({**head, "event": record.getMessage(), **fields}, default=str)
        # Quoting keeps a newline in a topic or a name from forging a line.
        pairs = (f"{key}={json.dumps(value, default=str)}" for key, value in fields.items())
        return " ".join((*head.values(), record.getMessage(), *pairs))


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, since a host program may replace it."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # the log may be on the disk that is full
            print(self.format(record) + "\n", end="", file=sys.stderr, flush=True)


def configure(log_format: str, level: int = logging.INFO) -> None:
    handler = _ToStandardError()
    handler.setFormatter(_Formatter(log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(level)
