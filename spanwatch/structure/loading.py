"""The linear model of a bridge file, whichever kind it describes."""

from collections import OrderedDict
from threading import Lock

from spanwatch.core.bridge import Bridge
from spanwatch.core.errors import InputError, ModelError, NotConfiguredError
from spanwatch.structure.assembly import girder_model
from spanwatch.structure.girder import label
from spanwatch.structure.isolation import run_isolated
from spanwatch.structure.linear import LinearModel
from spanwatch.structure.matrices import matrix_model
from spanwatch.structure.scripts.model import script_model

_KEPT = 64
_models: OrderedDict[str, LinearModel] = OrderedDict()
_lock = Lock()


def cached_model(bridge: Bridge) -> LinearModel:
    if bridge.model is None:
        raise NotConfiguredError(
            f"{label(bridge)}: add [model] with spans_m and [model.deck], script or matrices"
        )
    key = bridge.model_dump_json(include={"model", "sensors", "piers"})
    if (source := bridge.model.script or bridge.model.matrices) and source.is_file():
        key += f"{source.stat().st_mtime_ns} {source.stat().st_size}"
    with _lock:
        model = _models.pop(key, None)
    model = model or _build(bridge)
    with _lock:
        _models[key] = model
        if len(_models) > _KEPT:
            _models.popitem(last=False)
    return model


def _build(bridge: Bridge) -> LinearModel:
    assert bridge.model
    script, matrices = bridge.model.script, bridge.model.matrices
    try:
        if script is not None:
            if not script.is_file():
                raise InputError(f"{label(bridge)}: model.script: there is no file {script}")
            sensors = [sensor for sensor in bridge.sensors if sensor.role == "structure"]
            heights_m = {pier.name: pier.height_m for pier in bridge.piers}
            model = run_isolated(
                script_model, script.resolve(), sensors, heights_m, timeout_s=bridge.model.timeout_s
            )
        else:
            model = matrix_model(bridge, matrices) if matrices else girder_model(bridge)
        model.modes(count=1)
    except ModelError as error:
        raise ModelError(f"{script or matrices or label(bridge)}: {error}") from None
    return model
