"""Subset simulation against OpenTURNS: the CPU time that each needs for the same error.

python benchmarks/subset_vs_openturns.py [RUNS]    (needs `pip install openturns`)
"""

import sys
import time
from pathlib import Path

import numpy as np
import openturns as ot

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from spanwatch.reliability import estimate
from tests.support.limit_states import CASES

NAMES = ("cantilever", "four-branches", "oscillator-50", "plane-100", "oscillator-400")
BUDGET = 20_000


def own(case, seed):
    found = estimate(case.margin, case.dimension, "subset", seed, BUDGET)
    return found.probability, found.evaluations


def peer(case, seed):
    """It gets the vectorised margin in blocks of one step of every chain, and the number of levels."""
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(case.dimension, 1, func_sample=lambda u: case.margin(np.asarray(u))[:, None])
    margin = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(case.dimension)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(margin, ot.LessOrEqual(), 0.0))
    algorithm.setConditionalProbability(0.1)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(int(BUDGET / np.ceil(-np.log10(case.probability))) // 10)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), function.getEvaluationCallsNumber()


def measure(method, case, runs):
    started = time.process_time()
    probabilities, evaluations = np.array([method(case, seed) for seed in range(runs)]).T
    error = np.sqrt(np.mean((probabilities / case.probability - 1) ** 2))
    return 1e3 * (time.process_time() - started) / runs, error, evaluations.mean()


def main(runs):
    ot.TBB.Disable()
    print(f"OpenTURNS {ot.__version__}, {runs} runs. Speed-up is its time x error^2 over ours.")
    print("case             ms  error  points | OpenTURNS ms  error  points | speed-up")
    for name in NAMES:
        ours, theirs = (measure(method, CASES[name], runs) for method in (own, peer))
        ratio = theirs[0] * theirs[1] ** 2 / (ours[0] * ours[1] ** 2)
        print(
            f"{name:14} {ours[0]:4.0f} {ours[1]:6.3f} {ours[2]:7.0f} | "
            f"{theirs[0]:12.0f} {theirs[1]:6.3f} {theirs[2]:7.0f} | {ratio:8.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
