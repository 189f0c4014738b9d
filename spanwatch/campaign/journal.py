"""Finished runs, one JSON line each, so that an interrupted campaign resumes.

A run is filed under a digest of everything that decides its result. Changing a setting therefore never brings
back a stale run, and keeps those that still hold.
"""

import json
import os
from pathlib import Path

from spanwatch.core.errors import InputError
from spanwatch.core.serial import plain, restore
from spanwatch.structure.nonlinear.history import Outcome

FORMAT_VERSION = 1


class Journal:
    def __init__(self, path: Path | None) -> None:
        """Without a path, nothing is kept beyond this process."""
        self.path = path
        self._runs: dict[tuple[str, float], Outcome] = {}
        if path is not None and path.exists():
            for line in path.read_bytes().splitlines():
                self._take(line)

    def _take(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            if entry["version"] <= FORMAT_VERSION:
                self._runs[entry["curve"], entry["sa_g"]] = restore(Outcome, entry["outcome"])
                return
        except (ValueError, TypeError, KeyError, AttributeError):
            return  # torn by a crash; that run is made again
        raise InputError(
            f"{self.path}: written by a newer Spanwatch (format {entry['version']}); upgrade to resume"
        )

    def find(self, curve: str, sa_g: float) -> Outcome | None:
        return self._runs.get((curve, sa_g))

    def add(self, curve: str, sa_g: float, outcome: Outcome) -> None:
        self._runs[curve, sa_g] = outcome
        if self.path is None:
            return
        entry = {"version": FORMAT_VERSION, "curve": curve, "sa_g": sa_g, "outcome": plain(outcome)}
        with self.path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(entry))  # the break comes first, to close any torn line
            file.flush()
            os.fsync(file.fileno())
