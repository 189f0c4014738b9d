"""What a test needs from outside: its absence is a skip for a user and a failure in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared():
    folder = Path(os.environ.get("SPANWATCH_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        missing("needs the public data in ../shared, or where SPANWATCH_SHARED points")
    return folder


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        missing(f"needs the program {name}")
    return path
