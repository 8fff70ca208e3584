import mpmath
import numpy as np
import pytest

from bayes_posi.laws.cube_probability import interval_moments
from bayes_posi.laws.truncated_normal import draw_above, draw_between, log_tail_excess, tail

pytestmark = pytest.mark.usefixtures("x64")
UNIFORMS = np.array([1e-9, 0.1, 0.5, 0.9, 1 - 1e-9])


def upper_tail(x):
    return mpmath.erfc(mpmath.mpf(float(x)) / mpmath.sqrt(2)) / 2


@pytest.mark.parametrize("lower", [-np.inf, -4.0, 0.0, 8.0, 34.9, 35.1, 100.0, 3000.0])
def test_one_sided_draws_are_quantiles(lower):
    draws = draw_above(lower, tail(lower), UNIFORMS)
    shares = [float(upper_tail(x) / upper_tail(lower)) for x in draws]
    np.testing.assert_allclose(np.log(shares), np.log(UNIFORMS), rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize("lower", [-3.0, 20.0, 36.0, 60.0])
def test_log_tail(lower):
    found = np.log(tail(lower)) + log_tail_excess(lower)
    assert found == pytest.approx(
        float(mpmath.log(upper_tail(lower))), abs=0.02 * (lower > 35) + 1e-9
    )


@pytest.mark.parametrize(
    "ends", [(-1.0, 2.0), (-1e100, 1e100), (9.0, 9.1), (34.99, 35.01), (50.0, 50.02)]
)
@pytest.mark.parametrize("side", [1, -1])
def test_two_sided_draws_are_quantiles(ends, side):
    near, far = ends
    draws = draw_between(*sorted([side * near, side * far]), UNIFORMS)
    draws = draws if near == -far else side * draws
    beyond = upper_tail(min(far, 1e3))
    shares = [
        float((upper_tail(x) - beyond) / (upper_tail(max(near, -1e3)) - beyond)) for x in draws
    ]
    np.testing.assert_allclose(shares, UNIFORMS, atol=1e-3)


@pytest.mark.parametrize(
    ("mean", "scale"), [(0.0, 1.0), (0.3, 0.05), (-2.0, 0.5), (1.5, 0.01), (3.0, 1e-4), (5.0, 1e4)]
)
def test_interval_moments(mean, scale):
    with mpmath.workdps(60):
        a, b = ((mpmath.mpf(end) - abs(mean)) / scale for end in (-1, 1))
        mass = mpmath.ncdf(b) - mpmath.ncdf(a)
        moved = (mpmath.npdf(a) - mpmath.npdf(b)) / mass
        variance = 1 + (a * mpmath.npdf(a) - b * mpmath.npdf(b)) / mass - moved**2
        expected = [float(mpmath.log(mass)), float(np.sign(mean) * moved), float(variance)]
    found = np.ravel(interval_moments(np.array([mean]), np.array([scale])))
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-11)
