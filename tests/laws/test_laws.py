"""The truncated laws, against mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import special

from bayes_posi.laws.many_orthants import log_orthants
from bayes_posi.laws.normal import Sides
from bayes_posi.laws.orthant_probability import log_orthant_probability
from bayes_posi.laws.tails import ChiSquare, StudentT


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(60):
        yield


def normal_log_odds(below, above, excess):
    def mass(intervals, shift):
        total = 0
        for near, far in intervals:
            ends = sorted([mp.mpf(near) + shift, mp.mpf(far) + shift], key=abs)
            total += abs(mp.fsub(*(mp.ncdf(-mp.sign(ends[1]) * end) for end in ends)))
        return mp.log(total)

    return float(mass(below, -mp.mpf(excess)) - mass(above, mp.mpf(excess)))


SETS = {
    "whole line": ([(0, np.inf)], [(0, np.inf)]),
    "1e-8 from an end": ([(0, 1e-8)], [(0, np.inf)]),
    "width 1e-8": ([(0, 3e-9)], [(0, 7e-9)]),
    "unions": ([(0, 0.01), (100, 100 + 1e-8)], [(0, 0.3), (2, np.inf)]),
}


@pytest.mark.parametrize(("below", "above"), SETS.values(), ids=SETS)
def test_normal_pivot_and_its_roots(below, above):
    sides = Sides(*np.moveaxis(np.array([[below, above]], dtype=float), -1, 0))
    for excess in (-100.0, -3.0, 0.0, 0.2, 100.0, 1e8):
        expected = normal_log_odds(below, above, excess)
        assert sides.log_odds(np.array([excess]))[0] == pytest.approx(expected, 1e-12, 1e-12)
    levels = [1e-6, 0.05, 0.5, 0.975]
    for level, (excess,) in zip(levels, sides.excess_at(special.logit(levels)), strict=True):
        found = normal_log_odds(below, above, excess)
        assert found == pytest.approx(np.log(level / (1 - level)), abs=1e-7)


def log_integral(log_density, start, end):
    """Quadrature outwards from the higher end, on steps that grow with the density's own scale."""
    start, end = mp.mpf(start), mp.mpf(end)
    top, other = (
        (start, end) if mp.isinf(end) or log_density(start) > log_density(end) else (end, start)
    )
    step = mp.sign(other - top) / (abs(mp.diff(log_density, top)) + 1 / (1 + abs(top)))
    points = [
        top + step * (4**k - 1) for k in range(12) if abs(step) * (4**k - 1) < abs(other - top)
    ]
    height = log_density(top)
    with mp.workdps(30):
        area = mp.quad(lambda x: mp.exp(log_density(x) - height), [*points, other])
    return float(height + mp.log(abs(area)))


@pytest.mark.parametrize("freedom", [1, 7, 20_000])
def test_t_masses(freedom):
    def log_density(x):
        constant = -mp.log(mp.beta(0.5, freedom / 2) * mp.sqrt(freedom))
        return constant - (freedom + 1) / 2 * mp.log1p(x**2 / freedom)

    for start, end in [
        (-1, 2),
        (0, 1e-8),
        (100, np.inf),
        (100, 100 + 1e-8),
        (-101, -100),
        (3, 3.01),
    ]:
        found = StudentT(freedom).log_mass(np.array(start, float), np.array(end, float))[0]
        assert found == pytest.approx(log_integral(log_density, start, end), abs=1e-9)


@pytest.mark.parametrize("freedom", [1, 7, 20_000])
def test_chi_square_masses(freedom):
    def log_density(x):
        return (freedom / 2 - 1) * mp.log(x / 2) - x / 2 - mp.loggamma(freedom / 2) - mp.log(2)

    far = freedom + 100 * np.sqrt(2 * freedom)
    for start, end in [
        (0.99 * freedom, 1.02 * freedom),
        (far, np.inf),
        (far, far + 1e-8),
        (1e6, 1e6 + 3),
        (1e-8, 2e-8),
        (0.2 * freedom, 0.3 * freedom),
    ]:
        found = ChiSquare(freedom).log_mass(np.array(start), np.array(end))[0]
        assert found == pytest.approx(log_integral(log_density, start, end), 1e-13, 1e-9)


def test_orthant_probabilities_agree_in_numpy_and_jax_however_far_outside(x64):
    correlation = 0.4 + 0.6 * np.eye(4)
    means = np.array([30, 1, -3, -15, -1e4, -1e9])[:, None] * [1, 0.5, -0.2, 1]
    expected = log_orthants(means, correlation, means)
    compiled = jax.jit(jax.value_and_grad(log_orthant_probability))
    values, gradients = zip(*(compiled(mean, correlation) for mean in means), strict=True)
    np.testing.assert_allclose(values, expected.value, rtol=1e-5, equal_nan=False)
    np.testing.assert_allclose(gradients, expected.gradient, rtol=0.01, atol=1e-3)
