"""A bridge file, whole."""

from collections import Counter
from pathlib import Path
from typing import Literal, Self, TypeAlias

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from spanwatch.core.bridge.campaign import CampaignSettings
from spanwatch.core.bridge.devices import Calibration, Device
from spanwatch.core.bridge.earthquake import EarthquakeSettings
from spanwatch.core.bridge.hazard import Hazard
from spanwatch.core.bridge.identification import IdentificationSettings, TrendSettings
from spanwatch.core.bridge.lifecycle import LifecycleSettings
from spanwatch.core.bridge.model import Model, PierFrame, SensorPlace
from spanwatch.core.bridge.monitoring import MonitoringSettings
from spanwatch.core.bridge.pier_drift import PierDrift
from spanwatch.core.bridge.pier_section import PierSection
from spanwatch.core.bridge.reliability import Corrosion, ReliabilitySettings
from spanwatch.core.bridge.system import SystemSettings
from spanwatch.core.bridge.updating import DamageSettings, UpdatingSettings
from spanwatch.core.errors import InputError
from spanwatch.core.settings import Positive, Settings, load_settings

Direction: TypeAlias = Literal["vertical", "transverse", "longitudinal"]
Role: TypeAlias = Literal["structure", "ground", "temperature"]


class Sensor(SensorPlace, Calibration):
    channel: str = Field(min_length=1, max_length=100)
    direction: Direction = "vertical"
    role: Role = "structure"


class Pier(PierDrift, PierSection, PierFrame):
    name: str = Field(min_length=1, max_length=100)
    height_m: Positive


class Bridge(Settings):
    name: str = Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")
    title: str | None = None
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    built_year: int | None = Field(default=None, ge=1700, le=2200)
    window_s: float = Field(default=600.0, ge=1, le=86_400)
    sensors: tuple[Sensor, ...] = ()
    devices: tuple[Device, ...] = ()
    model: Model | None = None
    piers: tuple[Pier, ...] = ()
    hazard: Hazard | None = None
    corrosion: Corrosion | None = None
    monitoring: MonitoringSettings = Field(default_factory=MonitoringSettings)
    identification: IdentificationSettings = Field(default_factory=IdentificationSettings)
    trend: TrendSettings = Field(default_factory=TrendSettings)
    updating: UpdatingSettings = Field(default_factory=UpdatingSettings)
    damage: DamageSettings = Field(default_factory=DamageSettings)
    earthquake: EarthquakeSettings = Field(default_factory=EarthquakeSettings)
    reliability: ReliabilitySettings = Field(default_factory=ReliabilitySettings)
    campaign: CampaignSettings = Field(default_factory=CampaignSettings)
    lifecycle: LifecycleSettings = Field(default_factory=LifecycleSettings)
    system: SystemSettings = Field(default_factory=SystemSettings)
    _file: Path | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check_names(self, info: ValidationInfo) -> Self:
        self._file = (info.context or {}).get("file", self._file)
        channels = [sensor.channel for sensor in self.sensors]
        piers = [pier.name for pier in self.piers]
        for what, names in (("channel", channels), ("pier", piers)):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"the {what} {repeated[0]!r} is listed twice")
        if "deck" in piers:
            raise ValueError('a pier cannot be named "deck"')
        for sensor in self.sensors:
            if sensor.pier is not None and sensor.pier not in piers:
                raise ValueError(f"sensor {sensor.channel!r} is on pier {sensor.pier!r}, which is not listed")
        return self

    def check_drift_pairs(self) -> None:
        """Refuse a pair that could never give a drift, before an earthquake shows it. Capacity needs none."""
        for pier in self.piers:
            for channel in (*pier.top_channels, *pier.base_channels):
                if channel not in self.channels():
                    raise InputError(
                        f"{self.file or self.name}: pier {pier.name!r} names channel {channel!r}, "
                        "which is no accelerometer in [[sensors]]"
                    )

    @property
    def file(self) -> Path | None:
        """Where the description was read from."""
        return self._file

    def channels(self, *roles: Role) -> tuple[str, ...]:
        """Return the channels that have one of these roles; by default, every accelerometer."""
        wanted = roles or ("structure", "ground")
        return tuple(sensor.channel for sensor in self.sensors if sensor.role in wanted)


def load_bridge(path: Path) -> Bridge:
    return load_settings(Bridge, path)
