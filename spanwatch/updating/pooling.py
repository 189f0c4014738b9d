"""Pool the modes of several records.

A model's error is the same in every window, so it must not be averaged away. The windows are therefore
pooled first, and the likelihood meets the model error once. The pooled modes are all that a sequential
update needs to carry.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError, NotConfiguredError
from spanwatch.core.modes import ModeSet
from spanwatch.structure.girder import label
from spanwatch.structure.linear import LinearModel
from spanwatch.updating.measured import Measured, from_rows, on_channels
from spanwatch.updating.pairing import match

_DRIFT = 1e-3  # of a frequency or a shape between two updates, so that old data fades
_CHANGE_SD = 3.5
_STALE_LOG_SD = 0.01


def pooled_modes(bridge: Bridge, model: LinearModel, observations: Sequence[ModeSet]) -> Measured:
    """Pool the observations on the channels that the model predicts."""
    if not model.channels:
        reasons = "; ".join(f"{name!r}: {reason}" for name, reason in list(model.unmodelled.items())[:3])
        raise NotConfiguredError(
            f"{label(bridge)}: no sensor is on the model ({reasons or 'add [[sensors]]'})"
        )
    if observations and not any(set(found.channels) & set(model.channels) for found in observations):
        raise InputError(
            f"{label(bridge)}: its channels ({', '.join(model.channels[:8])}) are not among those measured"
            f" ({', '.join(observations[0].channels[:8])})"
        )
    return pool(
        [on_channels(found, model.channels, tuple(model.unmodelled)) for found in observations], model
    )


def pool(records: Sequence[Measured], model: LinearModel) -> Measured:
    """Average each mode by its precision; its error grows where the records disagree beyond theirs."""
    channels = len(model.channels)
    groups: list[dict[int, int]] = []  # for each mode, its row in each record that has it
    for number, record in sorted(enumerate(records), key=lambda item: -len(item[1])):
        firsts = [_row(records[at], row) for at, row in (next(iter(group.items())) for group in groups)]
        known, rows = match(from_rows(firsts, channels), record)
        for group, row in zip(known, rows, strict=True):
            groups[group][number] = row
        groups += [{number: row} for row in range(len(record)) if row not in rows]
        groups.sort(key=lambda group: records[next(iter(group))].log_hz[next(iter(group.values()))])
    groups = [group for group in groups if 3 * len(group) >= len(records)]
    shifts = _common_shifts(records, groups)
    level = [
        replace(record, log_hz=record.log_hz - shift) for record, shift in zip(records, shifts, strict=True)
    ]
    return from_rows([_average([_row(level[at], row) for at, row in g.items()]) for g in groups], channels)


def carry_over(earlier: Measured, latest: Measured) -> tuple[Measured, bool]:
    """Add the latest modes to the earlier ones or, if they show a change, start again. Say which."""
    old, new = match(earlier, latest)
    channels = latest.shapes.shape[1]
    shift = latest.log_hz[new] - earlier.log_hz[old]
    earlier = replace(
        earlier,
        log_sd=np.hypot(earlier.log_sd, _DRIFT),
        shape_sd=np.hypot(earlier.shape_sd, _DRIFT / np.sqrt(channels)),
    )
    z = shift / np.hypot(earlier.log_sd[old], latest.log_sd[new])
    if not len(old) or max(np.abs(z).max(), abs(z.sum()) / np.sqrt(len(z))) > _CHANGE_SD:
        return latest, True
    rows = [_average([_row(latest, b), _row(earlier, a)]) for a, b in zip(old, new, strict=True)]
    rows += [_row(latest, row) for row in range(len(latest)) if row not in new]
    # A mode that was missed this time may have moved as the others did; in the end it is forgotten.
    missed = replace(earlier, log_sd=np.sqrt(earlier.log_sd**2 + np.mean(shift**2) + (3 * _DRIFT) ** 2))
    rows += [
        _row(missed, row) for row in np.flatnonzero(missed.log_sd < _STALE_LOG_SD).tolist() if row not in old
    ]
    return from_rows(rows, channels), False


_Row = tuple[float, float, float, FloatArray, FloatArray]


def _row(modes: Measured, row: int) -> _Row:
    return modes.log_hz[row], modes.log_sd[row], modes.damping[row], modes.shapes[row], modes.shape_sd[row]


def _common_shifts(records: Sequence[Measured], groups: list[dict[int, int]]) -> FloatArray:
    """Each record's shift of all frequencies together, as by temperature, which is no scatter of one mode."""
    incidence, offsets = [], []
    for group in (group for group in groups if len(group) > 1):
        members = np.eye(len(records))[list(group)]
        log_hz, log_sd = np.transpose([_row(records[at], row)[:2] for at, row in group.items()])
        weight = log_sd**-2 / np.sum(log_sd**-2)
        incidence.append((members - weight @ members) / log_sd[:, None])
        offsets.append((log_hz - weight @ log_hz) / log_sd)
    if len(incidence) < 3:
        return np.zeros(len(records))
    return np.asarray(np.linalg.lstsq(np.vstack(incidence), np.concatenate(offsets), rcond=1e-9)[0])


def _average(rows: list[_Row]) -> _Row:
    if len(rows) == 1:
        return rows[0]
    log_hz, log_sd, damping, shapes, shape_sd = (np.array([row[at] for row in rows]) for at in range(5))
    mean_hz = float(np.average(log_hz, weights=log_sd**-2))
    excess = max(1.0, float(np.sum(((log_hz - mean_hz) / log_sd) ** 2)) / (len(rows) - 1))
    products = shapes * shapes[0]
    scale = np.nansum(products, axis=1) / np.sum(np.where(np.isnan(products), 0, shapes**2), axis=1)
    shapes, shape_sd = shapes * scale[:, None], shape_sd * np.abs(scale)[:, None]
    # One weight for a whole shape: its errors are correlated between channels.
    weights = np.isfinite(shapes) / np.nanmean(shape_sd**2, axis=1, keepdims=True)
    weights /= np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    shape = np.sum(weights * np.nan_to_num(shapes), axis=0)
    variance = np.sum((weights * np.nan_to_num(shape_sd)) ** 2, axis=0)
    scatter = np.nansum(weights * (shapes - shape) ** 2) / (len(rows) - 1)
    length = np.sqrt(np.nansum(shape**2))
    sd = np.sqrt(variance * max(1.0, scatter / np.nansum(variance)))
    return mean_hz, np.sqrt(excess / np.sum(log_sd**-2)), damping.mean(), shape / length, sd / length
