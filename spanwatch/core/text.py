"""Read text as people save it."""

from pathlib import Path

from spanwatch.core.errors import InputError


def read_text(path: Path) -> str:
    """Return a small text file's content, whatever its encoding."""
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None
