import numpy as np

from spanwatch.core.condition import Condition
from tests.support import case_study


def test_the_identified_surface_is_near_the_true_one_and_nearer_than_the_designs(tmp_path):
    bridge = case_study.huangs_bridge(tmp_path)
    seen = case_study.with_local_tests(case_study.monitored(bridge, np.random.default_rng(0), 3, 600))
    truth = case_study.true_surface(bridge)
    design, identified = (
        np.abs(case_study.surface(bridge, each) - truth).max() for each in (Condition(), seen)
    )
    assert truth.min() < 0.01 < 0.95 < truth.max()
    assert identified < min(0.05, design / 2)
