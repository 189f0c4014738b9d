"""How much faster two workers make a campaign than one, from start to exit. It needs two idle cores.

python benchmarks/campaign_workers.py [MOTIONS]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from spanwatch.simulation.story import write_bridge


def timed(motions, workers):
    """Return the command's wall time and its result. A new folder leaves it nothing to resume."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "spanwatch", "campaign", write_bridge(Path(folder)), "--json"]
        options = ["--count", motions, "--workers", workers, "--no-store"]
        started = time.perf_counter()
        output = subprocess.check_output(command + options)
        return time.perf_counter() - started, json.loads(output)


if __name__ == "__main__":
    motions = sys.argv[1] if len(sys.argv) > 1 else "16"
    (alone_s, alone), (paired_s, paired) = timed(motions, "1"), timed(motions, "2")
    print(f"{alone['runs']['total']} runs: {alone_s:.1f} s on one worker, {paired_s:.1f} s on two")
    print(f"{alone_s / paired_s:.2f} times as fast (target 1.7); the same results: {alone == paired}")
