import numpy as np
import pytest

from spanwatch.numerics.hysteresis import Oscillators, respond
from spanwatch.numerics.hysteresis.springs import TakedaSprings
from spanwatch.numerics.spectra import oscillator_displacement
from spanwatch.reliability.system.records import scenario_records
from spanwatch.structure.isolation import run_isolated
from tests.support.oscillator_peer import in_opensees

LOOPS = ("bilinear", "takeda")


@pytest.fixture(scope="module")
def ground():
    records = scenario_records(6.5, 10, 3, np.random.default_rng(0))
    return 5 * records / np.abs(records).max(axis=0)


@pytest.mark.parametrize("loop", LOOPS)
def test_a_strong_oscillator_is_linear(ground, loop):
    found = respond(ground, 100, Oscillators(0.25, 1e3), loop, history=True)
    exact = oscillator_displacement(ground, 100, 0.25)
    assert np.abs(found.displacement_m - exact).max() < 0.01 * np.abs(exact).max()
    assert (found.hysteretic_energy == 0).all()


@pytest.mark.parametrize("loop", LOOPS)
def test_a_sudden_load_on_a_plastic_oscillator(loop):
    """Work equals stored and dissipated energy at the peak: mu = 1 / (2 (1 - load / strength))."""
    found = respond(np.full(400, 0.9), 100, Oscillators(1.0, 1.0, damping=0, hardening=0, unloading=0), loop)
    assert (found.ductility, found.hysteretic_energy) == pytest.approx((5, 4), rel=5e-3)


@pytest.mark.parametrize("loop", LOOPS)
def test_peaks_agree_with_opensees(ground, loop):
    cases = [
        (period, strength, record) for period, strength in ((0.3, 3.0), (1.0, 0.8)) for record in range(3)
    ]
    peaks, _ = run_isolated(in_opensees, ground, 100.0, loop, cases, 4, timeout_s=200)
    period, strength, record = np.array(cases).T
    found = respond(ground, 100, Oscillators(period, strength), loop, record=record)
    assert found.ductility.min() > 1.5
    assert found.peak_m == pytest.approx(peaks, rel=0.01)


def test_takedas_rules_on_one_loop():
    springs, position = TakedaSprings(np.array([0.1]), np.array([0.5]), np.array([0.5])), 0.0

    def move_to(target):
        nonlocal position
        for step in np.diff(np.linspace(position, target, 500)):
            force = springs.push(np.array([step]))
        position = target
        return force.item()

    assert move_to(4) == pytest.approx(1.3)  # the backbone
    assert move_to(1.4) == pytest.approx(0, abs=1e-9)  # unloading at 4^-0.5
    assert move_to(0.2) == pytest.approx(-0.5)  # aiming at the yield point on the far side
    assert move_to(-1) == pytest.approx(-1)
    assert move_to(1.25) == pytest.approx(1.15 / 2)  # aiming at 4 - 0.5 * 3
    assert move_to(3) == pytest.approx(1.2)


@pytest.mark.parametrize("loop", LOOPS)
def test_a_result_does_not_depend_on_its_batch(ground, loop):
    batch = respond(ground[:600], 100, Oscillators(np.array([[0.15], [1.0]]), 1.0), loop, scale=2.0)
    alone = respond(2 * ground[:600, 1], 100, Oscillators(1.0, 1.0), loop)
    assert batch.peak_m[1, 1] == pytest.approx(alone.peak_m, rel=1e-9)


def test_a_softening_oscillator_collapses(ground):
    found = respond(ground[:, 0], 100, Oscillators(0.5, [0.3, 50], hardening=-0.1))
    assert found.peak_m[0] == np.inf and found.ductility[1] < 1
