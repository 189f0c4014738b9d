"""One bridge with every stage on, for 30 simulated days: `python benchmarks/endurance.py [DAYS]`.

It prints memory day by day, what each stage costs, and any alarm, which on this healthy bridge is false.
Packets are binary and a minute long, so that the month takes minutes.
"""

import sys
import tempfile
import time
from pathlib import Path

from fleet_rig import START_S, WINDOW_S, Firehose, Rig, cpu_s, encoded, memory_mb

PER_DAY = 86_400 // WINDOW_S
STAGES = ("identification", "localisation", "updating", "reliability", "forecast")


def main(days):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        broker, influx = rig.servers()
        site = f'[influxdb]\nurl = "{influx.url}"\n[retention]\nmax_gb = 0.2\n'
        with (
            broker,
            influx,
            rig.service(broker, 1, rig.full + "[trend]\nreference_days = 3\n", site) as service,
        ):
            hose, pid, used_s = Firehose(broker.port), service.process.pid, 0.0
            print("day  memory MB  CPU-s  results MB  state")
            for window in range(days * PER_DAY):
                for payload in encoded(rig.ambient(WINDOW_S, window, START_S + window * WINDOW_S), True, 60):
                    hose.publish("b0", payload)
                while window % 12 == 0 and service.api("b0")["windows_analysed"] < window - 24:
                    time.sleep(0.3)
                if (window + 1) % PER_DAY == 0:
                    results_mb = (service.site.data_dir / "results.sqlite").stat().st_size / 1e6
                    spent_s, used_s = cpu_s(pid) - used_s, cpu_s(pid)
                    figures = f"{memory_mb(pid):9.0f} {spent_s:6.1f} {results_mb:11.1f}"
                    print(f"{(window + 1) // PER_DAY:3}  {figures}  {service.api('b0')['state']}", flush=True)
            service.wait_until("b0", lambda api: api["forecast"], "the forecast, which waits for a lull")
            for stage in STAGES:
                runs, seconds = (
                    service.metric(f'stage_{n}_total{{stage="{stage}"}}') for n in ("runs", "seconds")
                )
                print(f"{stage}: {runs:.0f} runs of {seconds / runs:.3f} s")
            print(
                "states passed through:",
                sorted({each.data["state"] for each in service.history("b0", "status")}),
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
