"""From one device's readings to one bridge's checked, calibrated packets."""

from dataclasses import dataclass

import numpy as np

from spanwatch.core.arrays import FloatArray
from spanwatch.core.bridge import Bridge, Sensor
from spanwatch.core.bridge.devices import Device
from spanwatch.core.record import Packet, Record, TemperatureReading
from spanwatch.core.times import SECOND_NS
from spanwatch.core.units import acceleration_scale
from spanwatch.ingest import limits
from spanwatch.ingest.decoders.block import Block, Decoder, Message, PacketError

_MOST_PLANS = 64


@dataclass(frozen=True)
class _Plan:
    """What to do with a block of given names and unit. Devices repeat themselves, so it is kept."""

    columns: list[int] | slice
    channels: tuple[str, ...]
    factors: FloatArray
    thermometers: dict[str, int]


class Route:
    """A decoder, with the sensors that its channels feed."""

    def __init__(
        self, bridge: Bridge, decoder: Decoder, channels: tuple[str, ...], device: Device | None = None
    ):
        self.bridge = bridge.name
        self._decoder = decoder
        self._device = device
        sensors = {sensor.channel: sensor for sensor in bridge.sensors if sensor.channel in channels}
        if device and device.channels:
            sensors = {
                name: sensors[channel] for name, channel in device.channels.items() if channel in sensors
            }
        self._sensors = sensors
        self._plans: dict[object, _Plan] = {}

    def decode(
        self, topic: str, payload: bytes, received_ns: int, source: str
    ) -> list[Packet | TemperatureReading]:
        if len(payload) > limits.PACKET_BYTES:
            raise PacketError(f"{len(payload):,} bytes pass the limit of {limits.PACKET_BYTES:,}")
        decoded: list[Packet | TemperatureReading] = []
        for block in self._decoder(Message(topic, payload, received_ns, self._sensors)):
            plan = self._plan(block)
            if plan.channels:
                decoded.append(Packet(self.bridge, self._record(block, plan), source, block.replay))
            if plan.thermometers and (celsius := _temperatures(block, plan)):
                decoded.append(TemperatureReading(self.bridge, _checked_time(block.time_ns), celsius))
        return decoded

    def _plan(self, block: Block) -> _Plan:
        key = (block.names, block.stated_ms2, block.calibrated)
        if (plan := self._plans.get(key)) is None:
            if len(self._plans) >= _MOST_PLANS:
                self._plans.clear()
            plan = self._plans[key] = self._make_plan(block)
        return plan

    def _make_plan(self, block: Block) -> _Plan:
        if len(set(block.names)) < len(block.names):
            raise PacketError("a channel is named twice")
        listed = {
            column: self._sensors[name] for column, name in enumerate(block.names) if name in self._sensors
        }
        moving = {column: sensor for column, sensor in listed.items() if sensor.role != "temperature"}
        return _Plan(
            slice(None) if len(moving) == len(block.names) else list(moving),
            tuple(sensor.channel for sensor in moving.values()),
            np.array([self._factor(sensor, block) for sensor in moving.values()]),
            {sensor.channel: column for column, sensor in listed.items() if column not in moving},
        )

    def _factor(self, sensor: Sensor, block: Block) -> float:
        if block.calibrated and block.stated_ms2 is not None:
            return block.stated_ms2
        usual = (
            acceleration_scale(self._device.unit) if self._device and self._device.unit else block.usual_ms2
        )
        factor = sensor.factor_ms2(block.stated_ms2, usual)
        if factor is None:
            raise PacketError(
                f"channel {sensor.channel!r} has no unit of acceleration: state one in the packet, "
                "or give the sensor its unit and sensitivity in the bridge file"
            )
        return factor

    def _record(self, block: Block, plan: _Plan) -> Record:
        rate_hz = block.rate_hz
        if rate_hz is None and (self._device is None or (rate_hz := self._device.rate_hz) is None):
            raise PacketError("the message states no sampling rate: give the device its rate_hz")
        slowest, fastest = limits.PACKET_RATES_HZ
        if not slowest <= rate_hz <= fastest:
            raise PacketError(f"a rate of {rate_hz:g} Hz is outside {slowest:g} to {fastest:g} Hz")
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.multiply(block.readings[:, plan.columns], plan.factors, order="C")
        if (peak := np.fmax.reduce(np.abs(samples), axis=None)) > limits.ACCELERATION_MS2:
            raise PacketError(f"a sample of {peak:.3g} m/s2 passes the limit of {limits.ACCELERATION_MS2:g}")
        start_ns = block.time_ns
        if block.time_marks_last:
            start_ns = max(0, start_ns - round((len(samples) - 1) * SECOND_NS / rate_hz))
        return Record(samples, rate_hz, plan.channels, _checked_time(start_ns))


def _checked_time(time_ns: int) -> int:
    if not 0 <= time_ns < limits.LATEST_TIME_NS:
        raise PacketError("its time is not between 1970 and 2200")
    return time_ns


def _temperatures(block: Block, plan: _Plan) -> dict[str, float]:
    coldest, hottest = limits.TEMPERATURES_CELSIUS
    celsius = {}
    for channel, column in plan.thermometers.items():
        values = block.readings[:, column]
        values = values[~np.isnan(values)]
        if ((values < coldest) | (values > hottest)).any():
            raise PacketError(f"channel {channel!r} is outside {coldest:g} to {hottest:g} degrees Celsius")
        if len(values):
            celsius[channel] = float(values.mean())
    return celsius
