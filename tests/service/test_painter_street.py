"""The whole chain on a real bridge's records, through real Mosquitto into real InfluxDB."""

import statistics

import pytest

from tests.support import needs
from tests.support.service import Running

RECORDS = (
    "riodell_19oct2014_72330211",
    "ferndaleoffshore_08dec2016_us20007z6r",
    "nc73351710",
    "nc73667866",
    "nc73714181",
    "nc73821036",  # the M6.4 of 20 December 2022
    "nc73890906",
)
PUBLISHED_HZ = 3.38


def test_painter_street_from_packets_to_beta(shared, tmp_path, mosquitto, influxdb, cli):
    example = needs.ROOT / "examples" / "painter-street" / "bridge.toml"
    service = Running(tmp_path, mosquitto.port, {}, f'[influxdb]\nurl = "{influxdb.url}"\n', files=[example])
    records = [shared / "data" / "painter-street" / f"{name}_ce89324p.zip" for name in RECORDS]
    with service:
        assert cli("replay", service.file, "painter-street", *records, "--fast").code == 0

        def finished(api):
            return api["events"] and "after_event" in api["events"][-1] and api["forecast"]

        api = service.wait_until("painter-street", finished, "the modes after the earthquake")
        service.wait_for(lambda: service.metric("influx_outbox") == 0, "InfluxDB")
        service.wait_for(lambda: len(influxdb.query("SELECT beta FROM reliability")) >= 2, "beta")
    # One window from the minute after the M6.4 allows rival fits, which the sampler may report.
    assert api["failures"] in ({}, {"updating": "the sampler did not converge"})
    (quake,) = service.history("painter-street", "event")
    baselines = [
        each for each in service.history("painter-street", "posterior") if each.time_ns < quake.time_ns
    ]
    assert baselines
    assert all(each.data["converged"] for each in baselines)
    assert api["state"] in ("inspect", "close")

    tracks = {}
    for row in influxdb.query("SELECT frequency_hz FROM mode GROUP BY mode"):
        tracks.setdefault(row["mode"], []).append(row["frequency_hz"])
    # The first vertical mode is the lowest that is seen steadily, and it moves the middle of the west span.
    steady = {label: hz for label, hz in tracks.items() if len(hz) >= 4}
    label = min(steady, key=lambda label: statistics.median(steady[label]))
    assert statistics.median(steady[label]) == pytest.approx(PUBLISHED_HZ, rel=0.03)
    window = next(
        w.data
        for w in service.history("painter-street", "window")
        if label in [m["label"] for m in w.data["modes"]]
    )
    shape = next(mode["shape"] for mode in window["modes"] if mode["label"] == label)
    assert abs(shape[window["channels"].index("6")]) > 0.8

    parameters = influxdb.query("SELECT mean, sd FROM parameter GROUP BY parameter")
    assert {"span_1", "span_2"} <= {row["parameter"] for row in parameters}
    assert all(row["mean"] > 0 and row["sd"] > 0 for row in parameters)
    (event,) = influxdb.query("SELECT * FROM event")
    assert api["events"][0]["time"].startswith("2022-12-20T10:34")
    assert event["pga_g"] > 0.3
    assert 1 < influxdb.query("SELECT last(beta) FROM reliability")[0]["last"] < 6
    assert influxdb.query("SELECT * FROM damage")
    assert api["segments"]
    assert not any(segment["damaged"] for segment in api["segments"])
