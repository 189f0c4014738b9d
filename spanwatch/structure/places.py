"""Put sensors on a girder's frame."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from spanwatch.core.bridge import Bridge, Sensor
from spanwatch.core.errors import InputError, NotConfiguredError
from spanwatch.structure.elements import beam_translation, freedoms
from spanwatch.structure.frame import AXES, Frame
from spanwatch.structure.girder import label
from spanwatch.structure.linear import Place, Sparse

# Lengths are rounded on drawings; a sensor this far past an end is taken to be at it.
_SLACK = 0.01


def sensor_places(bridge: Bridge) -> tuple[dict[str, Place], dict[str, str]]:
    """Return each structure channel's place or, for one that the model cannot predict, the reason."""
    assert bridge.model
    places, unmodelled = {}, {}
    for sensor in bridge.sensors:
        if sensor.role != "structure":
            continue
        if bridge.model.is_spatial or (sensor.direction == "vertical" and sensor.pier is None):
            if place := _place(bridge, sensor):
                places[sensor.channel] = place
            else:
                unmodelled[sensor.channel] = "it has no place: add x_m, or pier and height_m"
        else:
            unmodelled[sensor.channel] = "the model has only the deck's vertical modes"
    return places, unmodelled


def _place(bridge: Bridge, sensor: Sensor) -> Place | None:
    assert bridge.model and bridge.model.spans_m
    where = f"{label(bridge)}: sensor {sensor.channel!r}"
    if sensor.pier is not None:
        if sensor.height_m is None:
            raise NotConfiguredError(f"{where} is on a pier: add height_m, from the pier's base")
        member, key, position = sensor.pier, "height_m", sensor.height_m
        length = next(pier.height_m for pier in bridge.piers if pier.name == member)
    elif sensor.x_m is not None:
        member, key, position, length = "deck", "x_m", sensor.x_m, sum(bridge.model.spans_m)
    else:
        return _place_by_drift_pair(bridge, sensor)
    # On a skew deck the ends move along x with the distance from the axis.
    start = sensor.y_m * math.tan(math.radians(bridge.model.skew_deg)) if member == "deck" else 0.0
    low, high = min(start, 0.0), length + max(start, 0.0)
    if not low - _SLACK * length <= position <= high + _SLACK * length:
        raise InputError(
            f"{where}: {key} = {position:g} is off the model, which runs from {low:g} to {high:g} m"
        )
    return Place(member, min(max(position, low), high), sensor.direction, sensor.y_m)


def _place_by_drift_pair(bridge: Bridge, sensor: Sensor) -> Place | None:
    for pier in bridge.piers:
        for named, height_m in ((pier.top_channels, pier.height_m), (pier.base_channels, 0.0)):
            if sensor.channel in named:
                return Place(pier.name, height_m, sensor.direction, sensor.y_m)
    return None


def place_rows(frame: Frame, places: Sequence[Place]) -> Sparse:
    """Return, for each place, the row that reads its motion from all six freedoms of every node."""
    rows = sparse.lil_array((len(places), 6 * len(frame.nodes)))
    for index, place in enumerate(places):
        beam = min(
            (beam for beam in frame.beams if beam.member == place.member),
            key=lambda b: (
                abs(b.y_m - place.y_m),
                max(b.from_m - place.position_m, place.position_m - b.to_m),
            ),
        )
        nearest_m = min(max(place.position_m, beam.from_m), beam.to_m)
        share = (nearest_m - beam.from_m) / (beam.to_m - beam.from_m)
        offset_m = np.array([place.position_m - nearest_m, place.y_m, 0.0]) * (place.member == "deck")
        motion = beam_translation(frame, beam, share, offset_m)
        rows[index, freedoms(beam.nodes)] = motion[AXES.index(place.direction)]
    return rows.tocsr()
