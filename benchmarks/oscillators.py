"""The quick oscillators against the same in OpenSees, on an incremental dynamic analysis.

python benchmarks/oscillators.py
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from spanwatch.numerics.hysteresis import Oscillators, respond
from spanwatch.numerics.spectra import response_spectrum
from spanwatch.reliability.system.records import RATE_HZ, scenario_records
from spanwatch.structure.isolation import run_isolated
from tests.support.oscillator_peer import in_opensees

PERIODS_S = np.array([0.4, 0.7, 1.0, 2.0])
REDUCTIONS = np.linspace(0.5, 8, 50)  # elastic demand over strength
PEER_RUNS = 60
# A screening runs two components of each motion at a time: 20 motions by default, or 44, or 44 sampled ten
# times. `response-factor` runs thousands.
BATCHES = (1, 40, 88, 880, 4400, 8800)


def main():
    rng = np.random.default_rng(0)
    ground = scenario_records(7.0, 15, 44, rng)
    ground *= 4 / np.abs(ground).max(axis=0)
    strength = response_spectrum(ground, RATE_HZ, PERIODS_S)[:, None] / REDUCTIONS[:, None]
    period, strength, record = (
        a.ravel() for a in np.broadcast_arrays(PERIODS_S[:, None, None], strength, np.arange(44))
    )
    chosen = rng.choice(len(period), PEER_RUNS, replace=False)
    cases = [(float(period[i]), float(strength[i]), int(record[i])) for i in chosen]
    print(f"{len(period)} oscillators of {len(ground)} steps; OpenSees runs {PEER_RUNS} of them")
    print("loop      OpenSees ms  worst difference  ratio in a batch of", *BATCHES)
    for loop in ("bilinear", "takeda"):
        found = respond(ground, RATE_HZ, Oscillators(period, strength), loop, record=record)
        own_ms = []
        for size in BATCHES:
            batch = rng.choice(len(period), size, replace=False)
            started = time.process_time()
            respond(ground, RATE_HZ, Oscillators(period[batch], strength[batch]), loop, record=record[batch])
            own_ms.append(1e3 * (time.process_time() - started) / size)
        # Timed at the record's own step, and compared at a step fine enough to be the truth.
        peer_ms = (
            1e3 * run_isolated(in_opensees, ground, RATE_HZ, loop, cases, 1, timeout_s=900)[1] / PEER_RUNS
        )
        peaks, _ = run_isolated(in_opensees, ground, RATE_HZ, loop, cases, 5, timeout_s=900)
        worst = np.abs(found.peak_m[chosen] / peaks - 1).max()
        print(f"{loop:9} {peer_ms:11.1f} {worst:17.2%}", *(f"{peer_ms / each:8.2f}" for each in own_ms))


if __name__ == "__main__":
    main()
