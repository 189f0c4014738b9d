"""How many bridges two cores carry: `python benchmarks/fleet.py --bridges 500 [--binary] [--fast]`.

Each bridge sends 16 channels at 100 Hz, one packet a second, through Mosquitto, for one ten-minute window and
until that is analysed. `--fast` sends as quickly as the service stores, to compare costs.
"""

import argparse
import tempfile
import time
from pathlib import Path

from fleet_rig import WINDOW_S, Firehose, Rig, cpu_s, encoded, memory_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bridges", type=int, default=500)
    parser.add_argument("--binary", action="store_true")
    parser.add_argument("--fast", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        broker, influx = rig.servers()
        with broker, influx:
            site = f'[influxdb]\nurl = "{influx.url}"\n'
            with rig.service(broker, options.bridges, rig.sensors_only, site) as service:
                measure(rig, service, broker, influx, options)


def measure(rig, service, broker, influx, options):
    count, hose = options.bridges, Firehose(broker.port)
    # At real pace the stream goes on while the first window is analysed, as it would for ever.
    stream = encoded(rig.ambient(WINDOW_S + (15 if options.fast else WINDOW_S), 0), options.binary)
    parts = {"service": service.process.pid, "broker": broker.process.pid, "InfluxDB": influx.process.pid}
    time.sleep(10)  # the workers load
    before = {name: cpu_s(pid) for name, pid in parts.items()}
    began, peak_mb, behind_s, analysed_s, streaming = time.monotonic(), 0.0, 0.0, None, {}
    for second, payload in enumerate(stream):
        for number in range(count):
            if not options.fast and number % 5 == 0:
                time.sleep(max(began + second + number / count - time.monotonic(), 0))
            hose.publish(f"b{number}", payload)
        if second % 5 == 4:
            peak_mb = max(peak_mb, memory_mb(parts["service"]) + memory_mb(parts["broker"]))
            while options.fast and hose.sent - service.metric("packets_total") > 3000:
                time.sleep(0.1)
            behind_s = max(behind_s, time.monotonic() - began - service.metric("packets_total") / count)
        if second == WINDOW_S - 1:
            streaming = {name: cpu_s(pid) - before[name] for name, pid in parts.items()}
        if second > WINDOW_S and second % 5 == 4 and analysed(service) >= count:
            analysed_s = second - WINDOW_S
            break
    service.wait_for(lambda: time.sleep(0.5) or analysed(service) >= count, "every window", 3000)
    service.wait_for(lambda: service.metric("packets_total") == hose.sent, "every packet", 3000)
    seconds = hose.sent / count
    total = {name: cpu_s(pid) - before[name] for name, pid in parts.items()}
    # Streaming beyond the first window is taken off, so that the figures are those of one window.
    cost = {name: total[name] - streaming[name] * (seconds / WINDOW_S - 1) for name in parts}
    last = service.api(f"b{count - 1}")
    assert (last["samples_stored"], last["windows_analysed"]) == (seconds * 1600, 1)
    disk_gb = sum(file.stat().st_size for file in service.site.data_dir.glob("waveforms.sqlite*")) / 1e9
    print(f"{count} bridges, {'binary' if options.binary else 'JSON'} packets of {len(stream[0])} bytes")
    for name in parts:
        print(f"  {name}: {cost[name] / count:.3f} CPU-s a bridge-window, {cost[name] / WINDOW_S:.2f} cores")
    print(f"  peak memory of service and broker: {peak_mb:.0f} MB; modes found: {len(last['modes'])}")
    print(f"  waveforms: {disk_gb / count / seconds * 86_400:.2f} GB a bridge-day")
    if not options.fast:
        print(
            f"  ingest at most {behind_s:.1f} s behind; all windows analysed {analysed_s} s after their end"
        )


def analysed(service):
    return service.metric('stage_runs_total{stage="identification"}')


if __name__ == "__main__":
    main()
