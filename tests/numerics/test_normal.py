import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from spanwatch.numerics.normal import any_fails, bivariate_cdf, either_fails


def by_quadrature(h, k, rho):
    return quad(lambda x: norm.pdf(x) * norm.cdf((k - rho * x) / np.sqrt(1 - rho**2)), -12, h, epsabs=0)[0]


@pytest.mark.parametrize("rho", [-0.95, -0.5, 0, 0.3, 0.79, 0.95])
@pytest.mark.parametrize(("h", "k"), [(0, 0), (0, 1), (-1, 2), (1.5, 0.5), (-5, -4), (-6, 3)])
def test_two_variables_keep_their_digits_in_the_tails(h, k, rho):
    both = by_quadrature(h, k, rho)
    assert bivariate_cdf(h, k, rho) == pytest.approx(both, rel=1e-6, abs=1e-15)
    assert either_fails(-h, -k, rho) == pytest.approx(norm.cdf(h) + norm.cdf(k) - both, rel=1e-5)


@pytest.mark.parametrize("rho", [0, 0.2, 0.5, 0.9, 0.98])
@pytest.mark.parametrize("betas", [(0.3, -0.5), (2, 2.5), (5, 5)])
def test_a_series_of_two_is_the_bivariate_law(betas, rho):
    found = any_fails(np.array(betas, dtype=float)[:, None], rho).item()
    assert found == pytest.approx(either_fails(*betas, rho), rel=2e-3)


def test_a_series_of_many_at_its_closed_forms():
    half = np.zeros((9, 1))
    assert any_fails(half, 0.5) == pytest.approx(1 - 1 / 10, rel=2e-3)  # the orthant is 1 / (n + 1)
    assert any_fails(half, 0) == pytest.approx(1 - 0.5**9)
    assert any_fails(half, 1) == 0.5


def test_many_series_at_once_agree_with_quadrature():
    betas = np.random.default_rng(0).uniform(-1, 6, (4, 50, 60))
    betas[0, 0, :2] = np.inf, -np.inf
    common = np.linspace(-8, 10, 181)
    survives = norm.logcdf((betas[..., None] - np.sqrt(0.5) * common) / np.sqrt(0.5)).sum(axis=0)
    assert any_fails(betas, 0.5) == pytest.approx(-np.expm1(survives) @ norm.pdf(common) * 0.1, rel=2e-3)
