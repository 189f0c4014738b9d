"""Huang's case study: how far the design's and the identified fragility surfaces lie from the true one.

python benchmarks/case_study_fragility.py [RUNS]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from spanwatch.core.condition import Condition
from tests.support import case_study

RECORDS, SECONDS = 10, 600


def main(bridge, runs):
    truth = case_study.true_surface(bridge)

    def gap(condition):
        errors = np.abs(case_study.surface(bridge, condition) - truth)
        return f"{errors.max():.3f} ({errors.mean():.3f})"

    print(f"Largest (mean) gap in probability. The design model: {gap(Condition())}")
    print("run  baseline only  vibration      with SonReb    pier factor  found in the column")
    for run in range(runs):
        seen = case_study.monitored(bridge, np.random.default_rng(run), RECORDS, SECONDS)
        gaps = map(
            gap,
            (replace(seen, posterior=seen.baseline, segments=()), seen, case_study.with_local_tests(seen)),
        )
        found = [f"{s.from_m:.1f}-{s.to_m:.1f} m: {s.stiffness_loss:.0%}" for s in seen.segments if s.damaged]
        factor = seen.baseline.draws("bent-2")
        print(f"{run:3}  {'  '.join(gaps)}  {factor.mean():.2f} +/- {factor.std():.2f}  {', '.join(found)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(case_study.huangs_bridge(Path(folder)), int(sys.argv[1]) if len(sys.argv) > 1 else 5)
