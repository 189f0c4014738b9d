"""How much faster two workers make a campaign's runs than one. It needs two idle cores.

python benchmarks/campaign_workers.py [MOTIONS]
"""

import sys
import tempfile
import time
from pathlib import Path

from spanwatch.campaign.execution import run_models
from spanwatch.campaign.journal import Journal
from spanwatch.campaign.plan import make_plan
from spanwatch.campaign.running import with_settings
from spanwatch.campaign.workers import open_executor
from spanwatch.core.bridge import load_bridge
from spanwatch.core.condition import Condition
from spanwatch.simulation.story import write_bridge
from spanwatch.structure.isolation import close_children


def timed(bridge, workers):
    """Return the wall time of the runs, with their processes' start, and the runs."""
    plan = make_plan(bridge, Condition(), None)
    close_children()
    started = time.perf_counter()
    with open_executor(workers=workers) as executor:
        run_models(plan, executor, Journal(None), lambda progress: None)
    return time.perf_counter() - started, [run for curve in plan.curves for run in curve.runs]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        bridge = load_bridge(write_bridge(Path(folder)))
        bridge = with_settings(bridge, count=int(sys.argv[1]) if len(sys.argv) > 1 else 8)
        (alone_s, alone), (paired_s, paired) = timed(bridge, 1), timed(bridge, 2)
    print(f"{len(alone)} runs: {alone_s:.1f} s on one worker, {paired_s:.1f} s on two")
    print(f"{alone_s / paired_s:.2f} times as fast (target 1.7); the same results: {alone == paired}")
