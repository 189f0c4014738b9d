"""Survival against direct simulations of two million lives of Kumar's (2012) Examples 1 and 2."""

import numpy as np
import pytest
from scipy import stats

from spanwatch.core.errors import InputError
from spanwatch.reliability import survival

YEARS = np.arange(10, 71, 10)


def pareto(rng, n):
    demand = 0.05 * (1 + rng.pareto(1.33, n))
    return demand, demand * rng.random(n)


def pareto_given_damage(demand, damage):
    return 1 - np.minimum(np.maximum(0.05, damage) / np.maximum(demand, 1e-9), 1) ** 2.33


def exponential(rng, n):
    demand = rng.exponential(0.2, n)
    return demand, rng.beta(3, 6, n) * np.maximum(demand - 0.05, 0)


def ageing(years):
    return np.minimum((years / 75) ** 2, 1)


@pytest.mark.parametrize(
    ("shocks", "aged", "limit", "expected"),
    [
        (pareto, None, None, (0.9585, 0.9060, 0.8387, 0.7541, 0.6543, 0.5435, 0.4304)),
        (pareto, ageing, None, (0.9578, 0.9001, 0.8090, 0.6486, 0.3899, 0.1264, 0.0199)),
        (pareto, ageing, 0.25, (0.8089, 0.4128, 0.0568, 0, 0, 0, 0)),
        (pareto, ageing, 0.50, (0.9293, 0.7774, 0.4710, 0.1124, 0.0013, 0, 0)),
        (pareto, ageing, 0.75, (0.9531, 0.8775, 0.7297, 0.4443, 0.1112, 0.0018, 0)),
        (exponential, None, None, (0.9805, 0.9449, 0.8895, 0.8134, 0.7195, 0.6150, 0.5074)),
        (exponential, ageing, None, (0.9797, 0.9364, 0.8473, 0.6823, 0.4320, 0.1724, 0.0338)),
        (exponential, ageing, 0.25, (0.8620, 0.5353, 0.1380, 0, 0, 0, 0)),
        (exponential, ageing, 0.50, (0.9700, 0.8704, 0.6183, 0.2322, 0.0098, 0, 0)),
        (exponential, ageing, 0.75, (0.9796, 0.9339, 0.8280, 0.5952, 0.2349, 0.0136, 0)),
    ],
)
def test_survival_by_time(shocks, aged, limit, expected):
    found = survival(YEARS, 0.2, shocks, aged, damage_limit=limit, lives=60_000)
    assert (np.abs(found.probability - expected) <= 0.001 + 3 * found.standard_error).all()


@pytest.mark.parametrize(
    ("shocks", "first", "by_loads", "bound"),
    [
        (pareto, 0.98139, (0.8543, 0.2848, 0.0062), (0.938, 0.811, 0.601, 0.327, 0.103, 0.018, 0.003)),
        (exponential, 0.99326, (0.8887, 0.3294, 0.0187), (0.978, 0.919, 0.776, 0.502, 0.194, 0.040, 0.006)),
    ],
)
def test_survival_by_loads_and_the_quick_bound(shocks, first, by_loads, bound):
    found = survival(YEARS, 0.2, shocks, ageing, loads=15, lives=100_000)
    assert found.by_loads[[4, 9, 14]] == pytest.approx(by_loads, abs=0.005)
    assert found.bound == pytest.approx(bound, abs=0.005)
    assert (found.bound < found.probability).all()
    assert survival([0], 0.2, shocks, loads=1).by_loads == pytest.approx([first], abs=7e-4)


def test_the_damage_law_agrees_with_the_damage_limits():
    found = survival([30], 0.2, pareto, ageing, lives=100_000)
    joint = found.damage_cdf[0, np.searchsorted(found.damage_levels, [0.25, 0.5, 0.75])] * found.probability
    assert joint == pytest.approx([0.0568, 0.4710, 0.7297], abs=0.005)


@pytest.mark.parametrize("law", [None, pareto_given_damage])
def test_standard_errors_are_the_scatter(law):
    runs = [survival([40], 0.2, pareto, ageing, seed, demand_cdf=law, lives=1000) for seed in range(100)]
    values, error = np.ravel([run.probability for run in runs]), np.mean([run.standard_error for run in runs])
    assert values.std() == pytest.approx(error, rel=0.2)
    assert values.mean() == pytest.approx(0.6486, abs=0.35 * error)
    assert (error < 0.0145) == (law is not None)  # passing or failing has 0.0151


@pytest.mark.parametrize(
    ("options", "withstood"), [({}, 3), ({"multiplicative": True}, 4), ({"initial_damage": 0.2}, 2)]
)
def test_equal_shocks_give_a_poisson_law(options, withstood):
    found = survival([20, 0, 5, 20], 0.2, lambda rng, n: (0.45, 0.2), lives=50_000, **options)
    assert found.probability == pytest.approx(stats.poisson.cdf(withstood, [4, 0, 1, 4]), abs=0.007)


def test_kumars_bridge_fails_in_its_first_earthquake_as_printed():
    law = stats.gamma(0.678, scale=0.16)
    found = survival(
        [1], 1, lambda rng, n: (law.rvs(n, rng), 0), demand_cdf=lambda y, _: law.cdf(y), loads=1, lives=10
    )
    assert 1 - found.by_loads[0] == pytest.approx(7.6716e-4, rel=1e-5)


def test_a_failure_too_rare_to_be_seen_leaves_an_error():
    found = survival([0, 1], 0.1, lambda rng, n: (rng.exponential(0.05, n), 0), lives=1000)
    assert found.probability.tolist() == [1, 1] and found.standard_error.tolist() == [0, 1e-3]


@pytest.mark.parametrize("arguments", [(["soon"], 1, pareto), ([1], "often", pareto), ([1], 1, pareto, 0.3)])
def test_arguments_of_the_wrong_kind_are_refused(arguments):
    with pytest.raises(InputError):
        survival(*arguments)


def test_ageing_alone_and_written_for_one_year():
    found = survival([49, 51], 0, pareto, lambda year: min(year / 100, 1), damage_limit=0.5, lives=10)
    assert found.probability.tolist() == [1, 0]


@pytest.mark.parametrize(
    "arguments",
    [
        ([-1], 0.2, pareto),
        ([], 0.2, pareto),
        ([1], np.nan, pareto),
        ([9], 1, lambda rng, n: np.ones(3)),
        ([9], 1, lambda rng, n: (np.nan, 0)),
    ],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError):
        survival(*arguments)
