import jax
import numpy as np
import pytest
from numpyro.distributions import biject_to
from problems import PROBLEMS, simulate

import bayes_posi as bp
from bayes_posi.distributions.transforms import BoxTransform, OrthantTransform, PolytopeTransform

pytestmark = pytest.mark.usefixtures("x64")


def polytope(rows, size, scale):
    rng = np.random.default_rng(0)
    loadings = scale * rng.standard_normal((rows, size))
    offset = rng.uniform(-0.9, 0.9, rows) - loadings @ rng.standard_normal(size)
    return PolytopeTransform(
        loadings, offset
    ), lambda z: np.abs(z @ loadings.T + offset) <= 1 + 1e-9


def feasible(selection):
    support = bp.FeasibleSet(selection, given="signs")
    return biject_to(support), support


SIGNS = np.array([1.0, -1, 0])
CASES = {
    "orthant": lambda: (OrthantTransform(SIGNS, np.array([1e-6, 2, 3])), lambda b: b * SIGNS >= 0),
    "box": lambda: (BoxTransform(np.array([0.01, 1, 300])), lambda s: np.abs(s) <= 1 + 1e-12),
    "interval": lambda: polytope(5, 1, 1.0),
    "thin polytope": lambda: polytope(30, 3, 50.0),
    "roomy polytope": lambda: polytope(30, 3, 1e-3),
    "n > p": lambda: feasible(PROBLEMS["weighted"].selection),
    "p > n": lambda: feasible(bp.lasso(*simulate(20, 60), lam=0.35, sigma=1)),
    "everything": lambda: feasible(bp.lasso(*simulate(20, 3), lam=1e-4, sigma=1)),
}
SIZES = {"interval": 1, "n > p": 5, "p > n": 19}


@pytest.mark.parametrize("name", CASES)
def test_round_trip_image_and_jacobian(name):
    transform, inside = CASES[name]()
    size = SIZES.get(name, 3)
    points = np.random.default_rng(1).normal(size=(40, size)) * np.linspace(0, 0.8, 40)[:, None]
    rows = np.arange(size)
    if isinstance(inside, bp.FeasibleSet):
        geometry = inside._geometry
        rows = np.r_[: len(geometry.triangle), len(geometry.triangle) + np.asarray(geometry.free)]
        np.testing.assert_allclose(
            jax.jit(lambda y: transform(transform.inv(y)))(inside._observed),
            inside._observed,
            atol=1e-9,
        )

    @jax.jit
    def evaluate(transform, x):
        y = transform(x)
        by_autodiff = jax.vmap(jax.jacfwd(transform))(x)
        return y, transform.inv(y), transform.log_abs_det_jacobian(x, y), by_autodiff

    images, back, log_jacobian, jacobian = evaluate(transform, points)
    assert np.all(inside(images))
    np.testing.assert_allclose(back, points, atol=1e-6)
    np.testing.assert_allclose(log_jacobian, np.linalg.slogdet(jacobian[:, rows])[1], atol=1e-6)
    images, _, log_jacobian, _ = evaluate(transform, 300 * points)
    assert np.all(inside(images))
    assert np.isfinite(log_jacobian).all()


def test_stock_nuts_is_refused_where_it_would_hold_the_signs_in_silence():
    with pytest.raises(bp.InputError, match="AugmentedNUTS"):
        biject_to(bp.FeasibleSet(PROBLEMS["wide"].selection))
