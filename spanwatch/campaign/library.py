"""Read a folder of ground motions and the table that describes them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spanwatch.campaign.motions import Motion, resampled
from spanwatch.core.errors import InputError
from spanwatch.core.table import Hints, read_table
from spanwatch.core.units import GRAVITY_MS2
from spanwatch.ingest.reading import read_record

TABLE_NAME = "records.csv"

_NOT_MOTIONS = (".md", ".pdf", ".png", ".jpg", ".toml", ".json", ".jsonl", ".py", ".html")
_CREDIBLE_PGA_G = (0.001, 5.0)


@dataclass(frozen=True)
class _Entry:
    path: Path
    pair: str | None = None
    magnitude: float | None = None
    distance_km: float | None = None
    pga_g: float | None = None
    step_s: float | None = None


def read_library(
    folder: Path, unit: str | None = None, rate_hz: float | None = None, hints: Hints | None = None
) -> list[Motion]:
    """Return one motion for each file. Each component of a pair leads once, with the other as its partner."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder of ground motions")
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.suffix.lower() not in _NOT_MOTIONS
        and path.name != TABLE_NAME
    ]
    entries = _entries(folder, files)
    if not entries:
        raise InputError(f"{folder}: the folder holds no ground motions")
    singles = [_read(entry, unit, rate_hz, hints) for entry in entries]
    return [_with_partner(motion, singles) for motion in singles]


def _entries(folder: Path, files: list[Path]) -> list[_Entry]:
    """A table in the folder says which files count. One beside the folder only describes those it names."""
    inside, beside = folder / TABLE_NAME, folder.resolve().parent / TABLE_NAME
    if inside.is_file():
        return _tabled(inside, files, complete=True)
    described = (
        {entry.path: entry for entry in _tabled(beside, files, complete=False)} if beside.is_file() else {}
    )
    return [described.get(path, _Entry(path)) for path in files]


def _tabled(path: Path, files: list[Path], complete: bool) -> list[_Entry]:
    table = read_table(path)
    if not complete and not table.has("file"):
        return []
    names = table.texts("file")
    pairs = table.texts("pair") if table.has("pair") else [""] * len(names)
    columns = [
        table.numbers(key) if table.has(key) else np.full(len(names), np.nan)
        for key in ("magnitude", "distance_km", "pga_g", "dt_s")
    ]
    entries = []
    for row, name in enumerate(names):
        found = [
            file
            for file in files
            if file.as_posix().endswith("/" + name.replace("\\", "/")) or str(file) == name
        ]
        if len(found) == 1:
            numbers = (None if np.isnan(column[row]) else float(column[row]) for column in columns)
            entries.append(_Entry(found[0], pairs[row] or None, *numbers))
        elif complete:
            raise InputError(
                f"{path}, line {table.lines[row]}: {len(found) or 'no'} files are named {name!r}"
            )
    return entries


def _read(entry: _Entry, unit: str | None, rate_hz: float | None, hints: Hints | None) -> Motion:
    # A peak in the table settles the unit: g is tried, and checked against it below.
    unit = unit or ("g" if entry.pga_g else None)
    rate_hz = 1 / entry.step_s if entry.step_s else rate_hz
    record = read_record([entry.path], rate_hz=rate_hz, unit=unit, require_unit=True, hints=hints)
    if len(record.channels) > 1:
        raise InputError(
            f"{entry.path}: it has {len(record.channels)} channels; give each component its own file"
        )
    if not np.isfinite(record.samples).all():
        raise InputError(f"{entry.path}: a ground motion cannot have gaps")
    pga_g = float(np.abs(record.samples).max()) / GRAVITY_MS2
    low, high = (entry.pga_g / 1.5, entry.pga_g * 1.5) if entry.pga_g else _CREDIBLE_PGA_G
    if not low <= pga_g <= high:
        raise InputError(
            f"{entry.path}: its peak of {pga_g:.3g} g is not within {low:.3g} to {high:.3g} g; check --unit"
        )
    group = f"pair {entry.pair}" if entry.pair else str(entry.path)
    return Motion(entry.path.name, group, record.samples, record.rate_hz, entry.magnitude, entry.distance_km)


def _with_partner(motion: Motion, singles: list[Motion]) -> Motion:
    partners = [other for other in singles if other.group == motion.group and other is not motion]
    if not partners:
        return motion
    if len(partners) > 1:
        raise InputError(
            f"{TABLE_NAME}: {motion.group} has {len(partners) + 1} files; list its two horizontal ones"
        )
    both = (motion.components_ms2, resampled(partners[0].components_ms2, partners[0].rate_hz, motion.rate_hz))
    length = max(map(len, both))
    return replace(
        motion, components_ms2=np.hstack([np.pad(each, ((0, length - len(each)), (0, 0))) for each in both])
    )
